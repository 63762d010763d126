package envoy_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/authzen-pep/authzen-pep/authzen"
	"github.com/authzen-pep/authzen-pep/e2e/rig"
	"github.com/authzen-pep/authzen-pep/pep"
)

const headerRules = preamble + `
rules:
  - {name: open, match: {path: /open}, access: public}
  - name: guarded
    match: {path: /guarded}
    evaluation: {context: {lang: '$request.headers[?"x-lang"]'}}
    headers: {x-user: $token.sub, x-tier: $decision.context.tier}
    response_headers: {cache-control: no-store}
    remove_headers: [authorization]
`

func permitAlice(q authzen.Request) rig.Decision {
	return rig.Decision{Permit: q.Subject.ID == "alice", Context: map[string]any{"tier": "gold"}}
}

func TestHeadersAreSetAndRemoved(t *testing.T) {
	t.Parallel()
	s := rig.Start(t, rig.Options{Rules: headerRules})
	s.PDP.Decide(permitAlice)
	forged := []string{"X-User: root", "x-user: admin", "X_User: root", "X.Tier: platinum", "Connection: x-user"}
	behindEach(t, s, func(t *testing.T, s *rig.Stack) {
		response := s.Get(t, "/guarded", append(forged, s.Bearer(t, "alice"), "X-Lang: en", "X-Lang: nl", "X-Note: caf\xe9")...)
		seen := response.Passed(t)
		for name, want := range map[string][]string{
			"X-User": {"alice"}, "X-Tier": {"gold"}, "X-Note": {"caf\xe9"}, "X_User": nil, "X.Tier": nil, "Authorization": nil,
		} {
			if got := seen.Header.Values(name); !slices.Equal(got, want) {
				t.Errorf("the app got %s: %q, want %q", name, got, want)
			}
		}
		if got := response.Header.Get("Cache-Control"); got != "no-store" {
			t.Errorf("the response has Cache-Control: %q", got)
		}

		for name, values := range s.Get(t, "/open", forged[:4]...).Passed(t).Header {
			if strings.HasSuffix(strings.ToLower(name), "user") || strings.HasSuffix(strings.ToLower(name), "tier") {
				t.Errorf("on a public route the app got %s: %q", name, values)
			}
		}
	})
	// Both encodings of the headers gave one and the same question.
	if questions := s.PDP.Questions(t); len(questions) == 0 || slices.ContainsFunc(questions, func(q authzen.Request) bool { return q.Context["lang"] != "en,nl" }) {
		t.Errorf("the PDP was asked %+v", questions)
	}
}

func TestEnvoyLogsTheVerdict(t *testing.T) {
	t.Parallel()
	s := rig.Start(t, rig.Options{Rules: headerRules})
	s.PDP.Decide(permitAlice)
	s.Get(t, "/guarded?secret=1", s.Bearer(t, "alice")).Passed(t)
	s.Get(t, "/guarded", s.Bearer(t, "alice")).Passed(t)
	denial := s.Get(t, "/guarded", s.Bearer(t, "bob")).Refused(t, pep.Denied)

	rig.Eventually(t, "Envoy's access log", func() bool { return strings.Count(s.Envoy.Stdout(), "\n") == 3 })
	lines := strings.Split(s.Envoy.Stdout(), "\n")
	for index, wanted := range [][]string{
		{`"code":"permitted"`, `"subject":"alice"`, `"cache":"miss"`},
		{`"code":"permitted"`, `"subject":"alice"`, `"cache":"hit"`},
		{`"code":"denied"`, `"subject":"bob"`, `"response_code":403`, s.Logged(t, denial).RequestID},
	} {
		for _, want := range append(wanted, `"rule":"guarded"`, `"path":"/guarded"`) {
			if !strings.Contains(lines[index], want) {
				t.Errorf("want %s in %s", want, lines[index])
			}
		}
	}
}

// Envoy must not strip, ahead of the check, a header that the check reads.
func TestAHeaderMayBeReadAndReplaced(t *testing.T) {
	t.Parallel()
	s := rig.Start(t, rig.Options{Rules: `
version: 1
identity:
  - jwt: {issuer: "{{issuer}}", audiences: [app], from: {header: x-token}}
  - header: {claims: {sub: x-user}}
rules:
  - match: {path: /, headers: {x-mode: old}}
    access: authenticated
    headers: {x-token: used, x-mode: new, x-user: $token.sub + "!", x-tenant: '$request.headers["X-Tenant"] + "!"'}
`})
	for _, credential := range []string{"X-User: alice", "X-Token: " + s.Token(t, "alice")} {
		seen := s.Get(t, "/", credential, "X-Mode: old", "X-Tenant: acme").Passed(t)
		for name, want := range map[string]string{"X-Token": "used", "X-Mode": "new", "X-User": "alice!", "X-Tenant": "acme!"} {
			if got := seen.Header.Get(name); got != want {
				t.Errorf("the app got %s: %q, want %q", name, got, want)
			}
		}
	}
}
