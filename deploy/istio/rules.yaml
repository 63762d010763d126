# The policies in this folder, but for bodies.yaml, are what `proxy-config istio` prints for these rules.
version: 1

identity:
  - jwt: {issuer: "https://idp.example.com", audiences: [app]}
  - peer: {}  # without a token, the calling workload

defaults:
  headers:
    x-user: $token.sub

rules:
  - name: health
    match: {methods: [GET], path: /healthz}
    access: public

  - name: everything-else
    match: {path: "/{rest...}"}
