package identity

import (
	"encoding/base64"
	"net/http"
	"strconv"
	"strings"
	"testing"

	"github.com/authzen-pep/authzen-pep/authzen"
	"github.com/authzen-pep/authzen-pep/e2e/rig"
	"github.com/authzen-pep/authzen-pep/internal/lib/canon"
	"github.com/authzen-pep/authzen-pep/pep"
)

// behindJWTAuthn puts an Envoy that verifies tokens itself in front of the stack. The
// provider's settings take the place of "forward: false".
func behindJWTAuthn(t *testing.T, s *rig.Stack, settings ...string) *rig.Stack {
	t.Helper()
	_, filter, found := strings.Cut(readDoc(t, "reference/identity.md"), "```yaml\n- name: envoy.filters.http.jwt_authn\n")
	if !found {
		t.Fatal("docs/reference/identity.md does not show the jwt_authn filter")
	}
	filter, _, _ = strings.Cut("- name: envoy.filters.http.jwt_authn\n"+filter, "\n```")
	filter = strings.NewReplacer(
		"https://idp.example.com", s.Issuer.URL(),
		"[docs]", "["+rig.Audience+"]",
		"/etc/envoy/jwks.json", s.Write(t, "jwks.json", string(s.Issuer.JWKS())),
		"forward: false", strings.Join(settings, "\n"+strings.Repeat(" ", 18)),
		"\n", "\n          ",
	).Replace(filter)
	return s.Behind(t, rig.EnvoyOptions{Bootstrap: strings.Replace(jwtAuthnBootstrap, "{{jwt_authn}}", filter, 1)})
}

const jwtAuthnBootstrap = `
static_resources:
  listeners:
  - address: {socket_address: {address: 127.0.0.1, port_value: 0}}
    filter_chains:
    - filters:
      - name: envoy.filters.network.http_connection_manager
        typed_config:
          "@type": type.googleapis.com/envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager
          stat_prefix: ingress
          route_config:
            virtual_hosts:
            - {name: app, domains: ["*"], routes: [{match: {prefix: /}, route: {cluster: app}}]}
          http_filters:
          {{jwt_authn}}
          - name: envoy.filters.http.ext_authz
            typed_config:
              "@type": type.googleapis.com/envoy.extensions.filters.http.ext_authz.v3.ExtAuthz
              transport_api_version: V3
              metadata_context_namespaces: [envoy.filters.http.jwt_authn]
              grpc_service: {envoy_grpc: {cluster_name: pep}, timeout: 30s}
          - name: envoy.filters.http.router
            typed_config: {"@type": type.googleapis.com/envoy.extensions.filters.http.router.v3.Router}
  clusters:
  - name: app
    load_assignment:
      cluster_name: app
      endpoints: [{lb_endpoints: [{endpoint: {address: {socket_address: {address: 127.0.0.1, port_value: {{app_port}}}}}}]}]
  - name: pep
    typed_extension_protocol_options:
      envoy.extensions.upstreams.http.v3.HttpProtocolOptions:
        "@type": type.googleapis.com/envoy.extensions.upstreams.http.v3.HttpProtocolOptions
        explicit_http_config: {http2_protocol_options: {}}
    load_assignment:
      cluster_name: pep
      endpoints: [{lb_endpoints: [{endpoint: {address: {socket_address: {address: 127.0.0.1, port_value: {{pep_port}}}}}}]}]
`

func TestClaimsThatEnvoyVerified(t *testing.T) {
	t.Parallel()
	plain := rig.Start(t, rig.Options{Rules: `
version: 1
identity:
  - envoy_jwt: {key: payload}
rules:
  - match: {path: /documents}
    headers: {x-user: $token.sub}
  - match: {path: /account}
    evaluation: {resource: {type: account, id: $token.account}}
    headers: {x-account: $token.account}
`})
	plain.PDP.Decide(func(q authzen.Request) rig.Decision { return rig.Decision{Permit: q.Subject.ID == "alice"} })
	forged, err := rig.NewIssuer(t).Token("alice", rig.Audience, map[string]any{"iss": plain.Issuer.URL()})
	if err != nil {
		t.Fatal(err)
	}
	plain.Get(t, "/documents", plain.Bearer(t, "alice")).Refused(t, pep.InvalidToken) // nobody has verified it

	for _, forward := range []bool{false, true} {
		s := behindJWTAuthn(t, plain, "forward: "+strconv.FormatBool(forward))
		seen := s.Get(t, "/documents", s.Bearer(t, "alice")).Passed(t)
		if seen.Header.Get("x-user") != "alice" || (seen.Header.Get("Authorization") != "") != forward {
			t.Errorf("with forward: %t, the app got %v", forward, seen.Header)
		}
		s.Get(t, "/documents", s.Bearer(t, "bob")).Refused(t, pep.Denied)
		s.Get(t, "/documents", "x-user: alice").Refused(t, pep.Unauthenticated)
		s.Get(t, "/documents", "Authorization: Bearer "+forged).Stopped(t, http.StatusUnauthorized)

		account := func(id canon.Number) *rig.Response {
			return s.Get(t, "/account", s.Bearer(t, "alice", map[string]any{"account": id}))
		}
		if got := account("123456789012").Passed(t).Header.Get("x-account"); got != "123456789012" {
			t.Errorf("the account is %q", got)
		}
		account("9007199254740993").Refused(t, pep.MappingError) // Envoy has rounded it
	}
}

func TestABearerTokenThatEnvoyDidNotLookAt(t *testing.T) {
	t.Parallel()
	plain := rig.Start(t, rig.Options{Rules: `
version: 1
identity: [{envoy_jwt: {key: payload}}]
rules: [{match: {path: /}, access: authenticated}]
`})
	s := behindJWTAuthn(t, plain, "forward: true", "from_cookies: [jwt]", "normalize_payload_in_metadata: {space_delimited_claims: [scope]}")
	token := s.Token(t, "alice", map[string]any{
		"role": "reader", "scope": "read  write", "org": map[string]any{"id": canon.Number("9007199254740993"), "teams": []any{"a", 1.5, nil, true}},
	})
	s.Get(t, "/", "Cookie: jwt="+token, "Authorization: Bearer "+token).Passed(t)

	// An app that relies on Envoy would believe these claims.
	parts := strings.Split(token, ".")
	payload, err := base64.RawURLEncoding.DecodeString(parts[1])
	rig.Must(t, err)
	for _, change := range [][2]string{
		{`"reader"`, `"admin"`},
		{`"role":"reader"`, `"role":"reader","admin":true`},
		{`"role":"reader"`, `"admin":null`},
		{`write`, `write delete`},
		{`["a"`, `["b"`},
		{`1.5`, `2`},
		{`true]`, `true,"b"]`},
	} {
		forged := base64.RawURLEncoding.EncodeToString([]byte(strings.Replace(string(payload), change[0], change[1], 1)))
		s.Get(t, "/", "Cookie: jwt="+token, "Authorization: Bearer "+parts[0]+"."+forged+"."+parts[2]).Refused(t, pep.InvalidToken)
	}
}

func TestKeysThroughRotationAndOutage(t *testing.T) {
	t.Parallel()
	s := rig.Start(t, rig.Options{Envoy: rig.EnvoyOptions{FailOpen: true, PlainHeaders: true}, Rules: `
version: 1
identity:
  - jwt: {issuer: "{{issuer}}", audiences: [app]}
  - jwt: {issuer: "{{issuer}}", audiences: [app], from: {cookie: jwt}}
rules:
  - {match: {path: /}, access: authenticated}
`})
	rotate := func() {
		if err := s.Issuer.Rotate(); err != nil {
			t.Fatal(err)
		}
	}
	s.Get(t, "/", s.Bearer(t, "alice")).Passed(t)
	rotate()
	s.Get(t, "/", s.Bearer(t, "alice")).Passed(t)

	// Envoy joins these lines with a comma.
	s.Get(t, "/", s.Bearer(t, "alice"), s.Bearer(t, "bob")).Refused(t, pep.AmbiguousRequest)
	s.Get(t, "/", s.Bearer(t, "alice"), "Cookie: a=b", "Cookie: jwt="+s.Token(t, "bob")).Refused(t, pep.AmbiguousRequest)

	s.Issuer.Close()
	s.Get(t, "/", "Cookie: jwt="+s.Token(t, "bob")).Passed(t)
	rotate()
	s.Get(t, "/", s.Bearer(t, "bob")).Refused(t, pep.IdentityUnavailable)
}
