package pdp

import (
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/authzen-pep/authzen-pep/e2e/rig"
	"github.com/authzen-pep/authzen-pep/pep"
)

const preamble = `
version: 1
identity: [{jwt: {issuer: "{{issuer}}", audiences: [app]}}]
defaults:
  evaluation: {subject: {type: user, id: $token.sub}, action: {name: read}, resource: {type: document, id: $request.query.id}}
`

func TestBadRepliesNeitherPermitNorStay(t *testing.T) {
	t.Parallel()
	s := rig.Start(t, rig.Options{Env: rig.Env{"PEP_PDP_DISCOVERY": "off", "PEP_CACHE_DENY_TTL": "1h"}, Rules: preamble + `
rules:
  - match: {path: /one}
  - {match: {path: /two}, each: "$[request.query.id, request.query.id + 'b']", evaluation: {resource: {type: document, id: $item}}}
  - {match: {path: /search}, search: {may: {for: action}}, headers: {x-may: $search.may}}
  - {match: {path: /lenient}, on_pdp_error: pass}`})
	const permit = `{"decision":true}`
	const good = `{"decision":true,"evaluations":[` + permit + "," + permit + `],"results":[{"name":"read"}]}`
	bearer := s.Bearer(t, "alice")
	for i, c := range []struct {
		path, reply string
		code        pep.Code
	}{
		{"/one", `{"decision":true`, pep.PDPUnavailable},
		{"/one", permit + strings.Repeat(" ", 4<<20), pep.PDPUnavailable},
		{"/lenient", `{"decision":false,"context":{"error":"insufficient_scope"}}`, pep.Denied},
		{"/two", `{"evaluations":[` + permit + `]}`, pep.PDPUnavailable},
		{"/two", `{"evaluations":[` + permit + `,{"decision":false,"context":{"error":{"status":404}}}]}`, pep.PDPRejected},
		{"/two", `{"evaluations":[` + permit + `,{"decision":false,"context":{"error":{"status":500}}}]}`, pep.PDPUnavailable},
		{"/search", `{"decision":true,"results":[{"name":"a"}],"page":{"next_token":"again"}}`, pep.PDPUnavailable},
		{"/search", `{"decision":true,"results":[{"id":"a"}]}`, pep.PDPUnavailable},
	} {
		target := fmt.Sprint(c.path, "?id=", i)
		s.PDP.Reply(http.StatusOK, c.reply)
		s.Get(t, target, bearer).Refused(t, c.code)
		s.PDP.Reply(http.StatusOK, good)
		if seen := s.Get(t, target, bearer).Passed(t); c.path == "/search" {
			equal(t, "results", seen.Header.Get("x-may"), `[{"name":"read"}]`)
		}
	}

	var pages atomic.Int32
	s.PDP.HandleFunc(func(w http.ResponseWriter, _ *http.Request) { // always something new
		w.Header().Set("Content-Type", "application/json")
		fmt.Fprintf(w, `{"decision":true,"results":[{"name":"a%d"},{"name":"b%[1]d"},{"name":"c%[1]d"},{"name":"d%[1]d"}],"page":{"next_token":"%[1]d"}}`, pages.Add(1))
	})
	s.Get(t, "/search?id=endless", bearer).Refused(t, pep.TooLarge)
}

func TestADialectChangesOnlyTheWire(t *testing.T) {
	t.Parallel()
	const (
		reason = `"reason_user":{"en-403":"No.","nl-403":"Nee."}`
		permit = `{"decision":true}`
		deny   = `{"decision":false,"context":{` + reason + `}}`
	)
	for dialect, c := range map[string]struct{ permit, deny, sent string }{
		"1.0":      {permit, deny, `"resource":{"type":"document","id":"7","properties":{"attributeNames":["title"]}},"context":{}}`},
		"nlgov":    {permit, deny, `"context":{"time":"2`},
		"draft-00": {permit, deny, `"resource":{"attributeNames":["title"],"id":"7","type":"document"}`},
		"2023": {
			`{"decisions":[{"decision":"allow"}]}`,
			`{"decisions":[{"decision":"deny","reason_ids":[0]}],"reasons":[{"id":0,` + reason + `}]}`,
			`"subject":{"format":"opaque","id":"alice"}`,
		},
	} {
		t.Run(dialect, func(t *testing.T) {
			t.Parallel()
			s := rig.Start(t, rig.Options{
				Env: rig.Env{"PEP_PDP_DIALECT": dialect, "PEP_PDP_TOKEN": "secret", "PEP_PDP_DISCOVERY": "off"},
				Rules: preamble + `
rules: [{match: {path: /}, evaluation: {resource: {type: document, id: $request.query.id, properties: {attributeNames: [title]}}}}]`,
			})
			bearer := s.Bearer(t, "alice")
			s.PDP.Reply(http.StatusOK, c.permit)
			s.Get(t, "/?id=7", bearer).Passed(t)
			again := s.Get(t, "/?id=7", bearer)
			line, call := s.Logged(t, again), s.PDP.Calls()[0]
			equal(t, "cache", line.Cache, "hit")
			equal(t, "logged", decode(t, string(line.Evaluations[0].Request)), decode(t,
				"{"+alice+","+read+`,"resource":{"type":"document","id":"7","properties":{"attributeNames":["title"]}},"context":{}}`))
			contains(t, call.Body, c.sent)
			equal(t, "X-Request-ID", call.Header.Get("X-Request-ID") != "", dialect != "nlgov")

			s.PDP.Reply(http.StatusOK, c.deny)
			equal(t, "detail", s.Get(t, "/?id=8", bearer, "Accept-Language: nl").Refused(t, pep.Denied).Detail(), "Nee.")
		})
	}
}

func TestWhatADialectCannotCarryIsALoadError(t *testing.T) {
	t.Parallel()
	for dialect, c := range map[string]struct{ rule, want string }{
		"draft-00": {"search: {may: {for: action}}", "has no searches"},
		"2023":     {"evaluation: {context: {ip: $request.ip}}", "cannot carry context.ip"},
	} {
		file := rig.WriteFile(t, t.TempDir(), "rules.yaml", "version: 1\nidentity: [{peer: {}}]\nrules: [{match: {path: /}, "+c.rule+"}]")
		got := rig.Command{Args: []string{"check", "--rules", file}, Env: rig.Env{"PEP_PDP_DIALECT": dialect}}.Run(t)
		equal(t, "failed", got.Exit != 0, true)
		contains(t, got.Stdout+got.Stderr, "rules.yaml:3:")
		contains(t, got.Stdout+got.Stderr, c.want)
	}
}

func TestObligationsAreMetOnEveryRequest(t *testing.T) {
	t.Parallel()
	policy := func(id, effect, obligation string) string {
		return fmt.Sprintf(`@obligations(%q) %s (principal, action, resource == document::%q);`, "["+obligation+"]", effect, id)
	}
	hook := rig.NewApp(t)
	s := rig.Start(t, rig.Options{
		PDP: rig.CedarPDP(t, policy("noted", "permit", `{"type":"notification","properties":{"to":"audit","body":"read"}}`)+
			policy("secret", "permit", `{"type":"step-up","properties":{"acr_value":"gold"}}`)+
			policy("marked", "permit", `{"type":"watermark","properties":{}}`)+
			policy("bait", "forbid", `{"type":"session_termination","properties":{"subject":"alice"}}`), ""),
		Env: rig.Env{"PEP_CACHE_TTL": "1h"},
		Rules: preamble + fmt.Sprintf(`
obligations: {notification: {webhook: "%s/note"}, session_termination: {webhook: "%[1]s/logout"}, unadvertised: {webhook: "%[1]s"}}
rules: [{match: {path: /}}]`, hook.URL),
	})
	bearer := s.Bearer(t, "alice")
	challenge := s.Get(t, "/?id=secret", bearer).Refused(t, pep.StepUp).Header.Get("WWW-Authenticate")
	contains(t, challenge, `acr_values="gold"`)
	s.Get(t, "/?id=secret", s.Bearer(t, "alice", map[string]any{"acr": "gold"})).Passed(t)
	s.Get(t, "/?id=marked", bearer).Refused(t, pep.ObligationFailed)

	noted := func() string {
		response := s.Get(t, "/?id=noted", bearer)
		response.Passed(t)
		return s.Logged(t, response).Cache
	}
	equal(t, "cache", []string{noted(), noted()}, []string{"miss", "hit"})
	s.Get(t, "/?id=bait", bearer).Refused(t, pep.Denied)
	equal(t, "cache after the session ended", noted(), "miss")
	var posted []string
	for _, call := range hook.Seen() {
		posted = append(posted, call.Target)
	}
	equal(t, "webhooks", posted, []string{"/note", "/note", "/logout", "/note"})
	questions := s.PDP.Questions(t)
	equal(t, "declared", questions[len(questions)-1].Context["supported_obligations"], []any{"notification", "session_termination"})

	hook.Close()
	s.Get(t, "/?id=noted", bearer).Refused(t, pep.ObligationFailed)
}

func TestARefusalNamesTheAuthorizationDetailsThatPass(t *testing.T) {
	t.Parallel()
	s := rig.Start(t, rig.Options{Rules: preamble + "rules: [{match: {path: /}, authorization_details: required, cache: false}]"})
	refusal := s.Get(t, "/?id=7", s.Bearer(t, "alice")).Refused(t, pep.InsufficientAuthorizationDetails)
	granted := s.Bearer(t, "alice", map[string]any{"authorization_details": refusal.Problem()["authorization_details"]})
	s.Get(t, "/?id=7", granted).Passed(t)
	s.Get(t, "/?id=8", granted).Refused(t, pep.InsufficientAuthorizationDetails)
	s.PDP.Reply(http.StatusOK, `{"decision":false}`)
	s.Get(t, "/?id=7", granted).Refused(t, pep.Denied)
}

func TestCredentialsFollowTheirFiles(t *testing.T) {
	t.Parallel()
	s := rig.Start(t, rig.Options{
		Rules: preamble + "rules: [{match: {path: /}, cache: false}]",
		Files: map[string]string{"token": "token-1\n", "headers": "X-Api-Key: key-1\r\n"},
		Env:   rig.Env{"PEP_PDP_TOKEN_FILE": "{{dir}}/token", "PEP_PDP_HEADERS_FILE": "{{dir}}/headers"},
	})
	bearer := s.Bearer(t, "alice")
	sent := func() string {
		s.Get(t, "/?id=7", bearer).Passed(t)
		calls := s.PDP.Calls()
		return calls[len(calls)-1].Header.Get("Authorization") + ", " + calls[len(calls)-1].Header.Get("X-Api-Key")
	}
	equal(t, "at first", sent(), "Bearer token-1, key-1")
	s.Write(t, "token", "token-2")
	s.Write(t, "headers", "X-Api-Key: key-2")
	rig.Eventually(t, "the new credentials", func() bool { return sent() == "Bearer token-2, key-2" })
}
