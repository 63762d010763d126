apiVersion: api.cerbos.dev/v1
resourcePolicy:
  resource: page
  version: default
  variables:
    local:
      secret: R.id.matches('^(Talk:)?Salaries(/|$)')
      special: R.id.startsWith('Special:')
  rules:
    - actions: [read]
      roles: [user]
      effect: EFFECT_ALLOW
      condition: {match: {expr: "!V.secret && !V.special"}}
    - actions: [edit]
      roles: [editors]
      effect: EFFECT_ALLOW
      condition: {match: {expr: "!V.secret && !V.special"}}

    # Most special pages can show any page, so only those listed here are open.
    # Nobody may edit one, since whoever may edit any page can have wikitext parsed.
    - actions: [read]
      roles: [user]
      effect: EFFECT_ALLOW
      condition: {match: {expr: "R.id in ['Special:Search', 'Special:RecentChanges', 'Special:UserLogin']"}}
    - actions: [read]
      roles: [editors]
      effect: EFFECT_ALLOW
      condition: {match: {expr: "R.id == 'Special:Upload'"}}

    - actions: [read, edit]
      roles: [hr]
      effect: EFFECT_ALLOW
      condition: {match: {expr: V.secret}}
      output:
        when:
          ruleActivated: '{"id": "1", "type": "step-up", "properties": {"acr_value": "otp"}}'
