# Version 1 of the test table, with each of its keys.
version: 1
tests:
  - name: a forged header is taken off
    request: GET https://docs.example.com/Static//app.css;v=2
    headers: {x-user: root}
    expect: {rule: assets, code: public, passes: true, headers: {x-user: null}, evaluations: []}
  - request: GET https://eu.docs.example.com/documents/7/
    claims: {sub: alice}
    ip: 192.0.2.1
    expect:
      code: permitted
      headers: {x-user: alice}
      evaluations:
        - subject: {type: user, id: alice}
          action: {name: can_read}
          resource: {type: document, id: 7, properties: {price: $5}}
          context: {ip: 192.0.2.1}
  - request: GET https://docs.example.com/documents/7
    ip: 192.0.2.1
    expect: {evaluations: [{subject: {type: anonymous, id: anonymous}}]}
  - request: POST https://docs.example.com/legacy.do?op=delete
    headers: {content-type: application/x-www-form-urlencoded}
    body: id=1&id=2
    claims: {sub: bob}
    expect: {rule: delete-many, code: denied, passes: false, evaluations: [{resource: {type: document, id: 1}}, {resource: {type: document, id: 2}}]}
  - request: POST https://docs.example.com/documents/7:move?confirm=1
    headers: {x-client: web}
    body: {to: archive}
    claims: {sub: bob, trial: true}
    expect: {rule: move, code: denied, passes: true, evaluations: [{action: {name: can_delete}}, {resource: {type: folder, id: archive}}]}
  - request: GET https://docs.example.com/documents
    claims: {sub: alice}
    expect: {rule: list, code: insufficient_authorization_details}
  - request: GET https://docs.example.com/profile
    claims: {sub: alice, groups: [guests]}
    expect: {code: requirement_failed}
  - request: GET https://docs.example.com/profile
    claims: {sub: alice, groups: [staff]}
    expect: {code: authenticated}
  - request: GET https://docs.example.com/admin
    expect: {rule: admin, code: denied, passes: true}
  - request: GET https://docs.example.com/api/health
    expect: {rule: health, code: public}
  - request: GET https://docs.example.com/api/folders/3
    peer: spiffe://example.com/web
    expect: {rule: getFolder, evaluations: [{subject: {type: user, id: spiffe://example.com/web}, action: {name: GET}, resource: {type: folder, id: 3}}]}
  - request: GET https://other.example.com/static/app.css
    expect: {code: no_rule}
