http:
  routers:
    app:
      rule: PathPrefix(`/`)
      middlewares: [authzen]
      service: app
    # Only paths whose rules read the body are buffered, so uploads and streams flow elsewhere.
    app-with-body:
      rule: PathPrefix(`/orders`)
      middlewares: [authzen-with-body]
      service: app

  middlewares:
    authzen:
      forwardAuth: &authzen
        address: http://127.0.0.1:9193
        # Every header that the rules set or remove.
        authResponseHeaders: [X-User, X-Role]
        # If true, a client behind a trusted proxy could choose the method and path that are checked.
        trustForwardHeader: false
        preserveLocationHeader: true
        maxResponseBodySize: 1048576
    authzen-with-body:
      forwardAuth:
        <<: *authzen
        forwardBody: true
        maxBodySize: 1048576

  services:
    app:
      loadBalancer:
        servers:
          - url: http://127.0.0.1:8080
