# Version 1 of the rules file, with each of its keys.
$schema: rules.schema.json
version: 1
name: docs
hosts: [docs.example.com, "*.docs.example.com"]

identity:
  - jwt: {issuer: https://idp.example.com, audiences: [docs], jwks_url: https://idp.example.com/keys, algorithms: [RS256], leeway: 10s}
  - jwt: {issuer: https://sso.example.com, audiences: any, audience_claim: client_id, from: {cookie: session}, jwks_file: keys.jwks}
  - jwt: {issuer: https://api.example.com, audiences: [docs], from: {header: x-api-token}}
  - introspection: {url: https://idp.example.com/introspect, client_id: docs, client_secret_file: secret.txt, audiences: [docs], ttl: 20s}
  - whoami:
      url: http://app.example.com/api/me
      cookies: [JSESSIONID, "login_*"]
      headers: [x-api-key]
      format: json
      valid: response.user != null
      claims: {sub: $response.user.login}
      ttl: 20s
  - envoy_jwt: {key: payload}
  - header: {claims: {sub: x-forwarded-user}}
  - peer: {}

app:
  path_case: insensitive
  trailing_slash: ignore
  double_slashes: merge
  encoded_slashes: keep
  semicolons: strip
  method_override: follow
  query_and_form: separate
  soap_actions: {"urn:fetch": GetDocument}
  trusted_proxies: [10.0.0.0/8]

cors: {preflight: true, origins: [https://app.example.com]}
login_url: $'/login?next=' + request.url.urlEncode()
log: {redact: [subject.properties.email], params: [op]}
decision: {reason: "context.?message", obligations: "context.?duties", strict: true}
obligations:
  notification: {webhook: https://hooks.example.com/notify}

defaults:
  evaluation:
    subject: {type: user, id: $token.sub}
  require: ["token.?iss.orValue('') != 'https://old.example.com'"]
  challenge: bearer
  headers: {x-user: $token.sub}
  response_headers: {x-checked: "yes"}
  remove_headers: [x-debug]
  cache: {ttl: 1m, deny_ttl: 2s, stale: 5m}
  mode: "$token.?trial.orValue(false) ? 'shadow' : 'enforce'"

openapi:
  - {file: openapi.yaml, prefix: /api, hosts: [docs.example.com], trust_security: true}

rules:
  - name: assets
    match: {methods: [GET], path: "/static/{file...}"}
    access: public

  - name: read
    match: {methods: [GET], path: "/documents/{id}"}
    anonymous: true
    on_pdp_error: pass
    evaluation:
      action: {name: can_read}
      resource: {type: document, id: $request.path_params.id, properties: {price: $$5}}
      context: {ip: $request.ip}

  - name: delete-many
    match: {methods: [POST], path: /legacy.do, params: {op: delete}}
    each: $request.params_all.id
    evaluation:
      action: {name: can_delete}
      resource: {type: document, id: $item}
    cache: false

  - name: move
    match:
      hosts: [docs.example.com]
      path: "/documents/{id}:move"
      query: {confirm: "1"}
      headers: {x-client: web}
      when: request.method == 'POST'
    challenge: basic
    evaluations:
      - {action: {name: can_delete}, resource: {type: document, id: $request.path_params.id}}
      - {action: {name: can_write}, resource: {type: folder, id: $request.body.to}}

  - name: list
    match: {methods: [GET], path: /documents}
    authorization_details: required
    search:
      readable: {for: resource, action: {name: can_read}, resource: {type: document}}
    headers: {x-readable: "$search.readable.map(d, d.id)"}

  - name: profile
    match: {path: /profile}
    access: authenticated
    require: ["'staff' in token.groups"]

  - name: admin
    match: {path: "/admin/{rest...}"}
    access: deny
    mode: shadow
