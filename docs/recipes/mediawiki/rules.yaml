version: 1
identity:
  - login:
      {issuer: "https://sso.example.com/realms/staff", client_id: wiki, client_secret_file: client.secret,
       key_file: cookie.key, url: "https://wiki.example.com", claims: &user {sub: $token.preferred_username}}
  - jwt: {issuer: "https://sso.example.com/realms/staff", audiences: [wiki], claims: *user}
app: {framework: php}
decision:
  obligations: context['cerbos.response'].results[0].?outputs.orValue([]).map(o, o.val)

defaults:
  max_body: 2MiB
  lookup: # MediaWiki itself says which pages are meant, and which others they include.
    ids:
      url: &query http://127.0.0.1:8080/api.php?action=query&format=json&formatversion=2
      query: {pageids: "$['curid', 'pageid', 'pageids', 'fromid', 'toid'].map(k, request.params[?k].orValue('')).filter(v, v != '').join('|')"}
    revisions:
      url: *query
      query:
        revids: >-
          $['oldid', 'diff', 'undo', 'undoafter', 'editRevId', 'parentRevId', 'wpUndidRevision', 'wpUndoAfter', 'revids', 'fromrev', 'torev']
          .map(k, request.params[?k].orValue('')).filter(v, !(v in ['', '0', 'prev', 'next', 'cur'])).join('|')
    pages:
      url: *query
      ttl: 0 # Else an editor could turn a page into a redirect, and follow it under the old reply.
      query: {prop: templates, tllimit: max, redirects: 1, titles: "$[
        ([regex.extract(request.path, '^/index.php/(.*)').orValue(''), has(request.params.search) ? 'Special:Search' : '']
        + ['title', 'titles', 'page', 'fromtitle', 'totitle'].map(k, request.params[?k].orValue(''))
        + (lookup.ids.?query.?pages.orValue([]) + lookup.revisions.?query.?pages.orValue([])).map(p, p.title)
        ).filter(t, t != '').distinct().join('|'), 'Main Page'].filter(t, t != '')[0]"}
    draft:
      url: http://127.0.0.1:8080/api.php?action=parse&prop=templates&contentmodel=wikitext&format=json&formatversion=2
      ttl: 0
      form: {title: "$lookup.pages.query.pages[0].title", text: "$request.params.?wpTextbox1.orValue('') + request.params.?text.orValue('')"}

rules:
  - {match: {methods: [GET], path: /, only_params: []}, access: authenticated}
  - {match: {methods: [GET], path: /load.php}, access: authenticated}
  - match: {methods: [GET], path: "/{file...}", when: "request.path.matches('^/(resources|skins|images)/')"}
    access: authenticated
    require: ["request.params.all(k, request.params[k] == '')"] # A web server may run index.php for a missing file.
  - &pages
    name: pages
    match:
      path: /index.php/{title...}
      when: request.params.?action.orValue('view') in ['view', 'raw', 'render', 'history', 'historysubmit', 'info', 'edit', 'submit']
      only_params: [title, action, curid, oldid, diff, direction, redirect, section, undo, undoafter, printable, limit, offset, dir, type,
        search, go, fulltext, profile, "ns*", returnto, returntoquery, authAction, force, redlink, "wp*", editRevId, parentRevId, format, model, mode]
    require:
      - condition: >-
          request.params.all(k, !request.params[k].matches(k.matches('(?i)summary|section|descr|license') ? '[{<]' : r'(?i)^\x1f|subst:'))
        message: Text cannot use subst here, and a summary cannot have { or <.
      - "[lookup.ids, lookup.revisions, lookup.pages].all(r, has(r.batchcomplete) && !r.?query.?badrevids.hasValue())"
      - {condition: "lookup.pages.query.pages.all(p, !has(p.invalid))", message: That is no title.} # index.php takes some that the API rejects.
    each: >-
      $lookup.pages.query.?redirects.orValue([]).map(p, {'title': p.from, 'named': true})
      + lookup.pages.query.pages.map(p, [{'title': p.title, 'named': true}] + p.?templates.orValue([])).flatten()
      + (has(request.params.wpTextbox1) || has(request.params.text) ? lookup.draft.parse.templates : [])
    evaluation:
      subject: {type: user, id: $token.sub, properties: {cerbos.roles: "$['user'] + token.?groups.orValue([])"}}
      action: {name: "$has(item.named) && (has(request.params.text) || request.params.?action.orValue('') in ['edit', 'submit']) ? 'edit' : 'read'"}
      resource: {type: page, id: $item.title}
      context: {cerbos.includeMeta: true}
  - <<: *pages
    name: api
    match:
      path: /api.php
      when: request.params.?action.orValue('') in ['query', 'parse', 'compare', 'edit', 'opensearch']
      only_params: [action, format, formatversion, title, titles, page, pageid, pageids, revids, oldid, redirects, prop, rvprop, rvslots, rvlimit,
        meta, fromtitle, totitle, fromid, toid, fromrev, torev, text, contentmodel, summary, token, search, namespace, limit]
