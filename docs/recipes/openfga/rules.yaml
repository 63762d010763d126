version: 1

identity:
  - jwt: {issuer: https://idp.example.com, audiences: [app]}

defaults:
  evaluation:
    subject: {type: user, id: $token.sub}

rules:
  - name: read
    match: {methods: [GET], path: "/documents/{id}"}
    evaluation:
      action: {name: can_read}
      resource: {type: document, id: $request.path_params.id}
    search:
      allowed: {for: action}
    headers:
      x-allowed-actions: $search.allowed.map(a, a.name)

  - name: delete-many
    match: {methods: [DELETE], path: /documents}
    each: $request.query_all.id
    evaluation:
      action: {name: can_delete}
      resource: {type: document, id: $item}
