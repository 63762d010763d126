# ../envoy.yaml is printed from these rules. In the folder above:
#   authzen-pep proxy-config envoy --rules rules --listen :10000 --pep pep:9191 --app app:80 > envoy.yaml
version: 1

identity:
  # This key verifies the sample tokens, which anybody can read. For a real issuer, leave jwks_file out.
  - jwt: {issuer: "https://idp.example.com", audiences: [docs], jwks_file: sample.jwks}

defaults:
  evaluation:
    subject: {type: user, id: $token.sub}
  headers:
    x-user: $token.sub

rules:
  - name: read-document
    match: {methods: [GET], path: "/documents/{id}"}
    evaluation:
      action: {name: can_read}
      resource: {type: document, id: $request.path_params.id}

  - name: delete-document
    match: {methods: [DELETE], path: "/documents/{id}"}
    evaluation:
      action: {name: can_delete}
      resource: {type: document, id: $request.path_params.id}
