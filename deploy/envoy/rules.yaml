# envoy.yaml is what `authzen-pep proxy-config envoy` prints for these rules.
version: 1

identity:
  - jwt: {issuer: "https://idp.example.com", audiences: [app]}

defaults:
  headers:
    x-user: $token.sub

rules:
  - name: create-order  # reads the body, so Envoy buffers it
    match: {methods: [POST], path: /orders}
    evaluation:
      action: {name: can_order}
      resource: {type: product, id: $request.body.product}

  - name: everything-else
    match: {path: "/{rest...}"}
