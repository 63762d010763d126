version: 1

identity:
  - jwt: {issuer: https://idp.example.com, audiences: [app]}

defaults:
  evaluation:
    subject:
      type: user
      id: $token.sub
      properties: {cerbos.roles: "$token.?roles.orValue(['user'])"}

decision:
  reason: context['cerbos.response'].results[0].outputs[0].val.reason

rules:
  - name: read
    match: {methods: [GET], path: "/users/{owner}/documents/{id}"}
    evaluation:
      action: {name: read}
      resource:
        type: document
        id: $request.path_params.id
        properties: {owner: $request.path_params.owner}
      context: {cerbos.includeMeta: true}

  - name: delete-many
    match: {methods: [POST], path: /documents/delete}
    each: $request.body.documents
    evaluation:
      action: {name: delete}
      resource: {type: document, id: $item.id, properties: {owner: $item.owner}}
