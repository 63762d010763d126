package server

import (
	"maps"
	"net"
	"strings"
	"testing"

	"github.com/authzen-pep/authzen-pep/authzen"
	"github.com/authzen-pep/authzen-pep/e2e/rig"
)

const siteRules = `
version: 1
identity:
  - jwt: {issuer: "{{issuer}}", audiences: [app]}
  - jwt: {issuer: "{{issuer}}", audiences: [app], from: {cookie: session}}
app: {encoded_slashes: keep}
cors: {preflight: true, origins: ["https://ui.test"]}
login_url: /login
defaults:
  cache: false
  evaluation:
    subject: {type: user, id: $token.sub}
  headers: {x-user: $token.sub}
rules:
  - match: {path: "/public/{rest...}"}
    access: public
  - match: {path: /admin}
    require: ["token.sub == 'root'"]
    headers: {x-role: admin}
  - match: {path: "/documents/{id}"}
    evaluation:
      resource: {type: document, id: $request.path_params.id}
      context: {scheme: $request.scheme, host: $request.host}
  - match: {methods: [GET], path: /search}
    evaluation:
      resource: {type: query, id: $request.query.q}
  - match: {methods: [POST], path: "/{kind}"}
    evaluation:
      resource: {type: order, id: $request.body.id}
`

// site is a server with the rules above, an app and a PDP that denies bob, but no proxy yet.
func site(t *testing.T, env rig.Env) *rig.Stack {
	t.Helper()
	s := &rig.Stack{Client: rig.Client{App: rig.NewApp(t)}, PDP: rig.NewPDP(t), Issuer: rig.NewIssuer(t), Dir: t.TempDir()}
	s.PDP.Decide(func(q authzen.Request) rig.Decision { return rig.Decision{Permit: q.Subject.ID != "bob"} })
	all := rig.Env{"PEP_RULES": s.Write(t, "rules.yaml", siteRules), "PEP_PDP_URL": s.PDP.URL}
	maps.Copy(all, env)
	s.Server = rig.Serve(t, all)
	return s
}

func forwardAuthSite(t *testing.T, style string) *rig.Stack {
	t.Helper()
	return site(t, rig.Env{"PEP_HTTP_ADDR": "127.0.0.1:0", "PEP_HTTP_STYLE": style})
}

// sample returns a file of deploy/ with nothing changed but its three ports.
func sample(t *testing.T, s *rig.Stack, listen, name string) string {
	t.Helper()
	text := rig.ReadFile(t, rig.Root("deploy", name))
	return strings.NewReplacer("8000", port(listen), "9193", port(s.Server.HTTP), "8080", port(s.App.Addr)).Replace(text)
}

func port(address string) string {
	_, port, _ := net.SplitHostPort(address)
	return port
}

// behindEnvoyHTTP runs the sample with these further pairs of old and new text.
func behindEnvoyHTTP(t *testing.T, s *rig.Stack, changes ...string) *rig.Stack {
	t.Helper()
	changes = append(changes, "timeout: 2s", "timeout: 30s") // for a busy machine
	bootstrap := strings.NewReplacer(changes...).Replace(sample(t, s, "127.0.0.1:0", "envoy/http-mode.yaml"))
	return s.Behind(t, rig.EnvoyOptions{Bootstrap: bootstrap})
}
