apiVersion: api.cerbos.dev/v1
resourcePolicy:
  resource: document
  version: default
  rules:
    - actions: [read, delete]
      roles: [user]
      effect: EFFECT_ALLOW
      condition:
        match:
          expr: R.attr.owner == P.id
      output:
        when:
          conditionNotMet: '{"reason": "Only its owner may use this document."}'
    - actions: [read]
      roles: [auditor]
      effect: EFFECT_ALLOW
