# In force until the chart is given rules: the PDP is asked about every method and path.
# The subject is the caller's mTLS identity, or anonymous.
version: 1

identity: [peer]

rules:
  - name: everything
    match: {path: "/{rest...}"}
    anonymous: true
    evaluation:
      resource: {type: route, id: $request.path}
