openapi: 3.1.0
info: {title: Notes, version: "1"}
servers: [{url: "https://notes.test/v1"}]
paths:
  /health:
    get: {operationId: health, security: []}
  /notes/{id}:
    get: {operationId: getNote}
    put:
      operationId: putNote
      x-authzen-mapping:
        action: {name: can_write}
        resource: {type: note, id: $request.path_params.id}
    delete:
      x-authzen-mapping: {access: deny}
  /#Action=Old:
    get: {operationId: old}
