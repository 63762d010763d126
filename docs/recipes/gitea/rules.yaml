version: 1

identity:
  # Browsers. Only Gitea's pages say who is logged in; its API ignores sessions.
  - whoami:
      url: http://127.0.0.1:3000/user/settings
      cookies: [i_like_gitea]
      format: text
      claims:
        sub: $regex.extract(response, '<input id="username" name="name" value="([^"]+)"').value()
      ttl: 5s
  # git and API clients, with a password or an access token.
  - whoami:
      url: http://127.0.0.1:3000/api/v1/user
      headers: [authorization]
      claims: {sub: $response.login}

login_url: $'/user/login?redirect_to=' + request.path.urlEncode()

app:
  path_case: insensitive
  trailing_slash: ignore

defaults:
  evaluation:
    subject: {type: user, id: $token.sub}
    action:
      name: "$request.method == 'GET' ? 'read' : 'write'"
    resource:
      type: repository
      id: $(request.path_params.owner + '/' + request.path_params.repo).lowerAscii().trimSuffix('.git')

rules:
  - {name: assets, match: {methods: [GET], path: "/assets/{file...}"}, access: public}
  - {name: avatars, match: {methods: [GET], path: "/avatars/{hash}"}, access: public}
  - {name: login, match: {path: /user/login}, access: public}
  - {name: logout, match: {path: /user/logout}, access: public}
  - {name: settings, match: {path: "/user/settings/{page...}"}, access: authenticated}

  - {name: pages, match: {path: "/{owner}/{repo}/{rest...}"}}
  - {name: api, match: {path: "/api/v1/repos/{owner}/{repo}/{rest...}"}}

  - {name: git-refs, match: {methods: [GET], path: "/{owner}/{repo}/info/refs"}, challenge: basic}
  - {name: git-push, match: {methods: [POST], path: "/{owner}/{repo}/git-receive-pack"}, challenge: basic}
  - name: git-fetch
    match: {methods: [POST], path: "/{owner}/{repo}/git-upload-pack"}
    challenge: basic
    evaluation:
      action: {name: read}
