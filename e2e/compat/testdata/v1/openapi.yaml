openapi: 3.1.0
info: {title: Documents, version: "1"}
paths:
  /health:
    get: {operationId: health, security: []}
  /folders/{id}:
    get:
      operationId: getFolder
      x-authzen-mapping:
        resource: {type: folder, id: $request.path_params.id}
