version: 1

identity:
  - jwt: {issuer: "https://idp.example.com", audiences: [docs]}

defaults:
  evaluation:
    subject: {type: user, id: $token.sub}
  headers:
    x-user: $token.sub

rules:
  - name: home
    match: {methods: [GET], path: /}
    access: public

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
