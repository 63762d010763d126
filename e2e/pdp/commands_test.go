package pdp

import (
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/authzen-pep/authzen-pep/e2e/rig"
	"github.com/authzen-pep/authzen-pep/internal/lib/canon"
)

const (
	policies = `
		permit (principal, action == Action::"read", resource) when { resource.readers.contains(principal.name) };
		permit (principal == user::"alice", action == Action::"delete", resource == document::"7");
		@reason_user("Mallory is \u{202e}barred")
		forbid (principal == user::"mallory", action, resource);`
	entities = `[
		{"uid": {"type": "user", "id": "alice"}, "attrs": {"name": "alice"}, "parents": []},
		{"uid": {"type": "user", "id": "bob"}, "attrs": {"name": "bob"}, "parents": []},
		{"uid": {"type": "user", "id": "mallory"}, "attrs": {"name": "mallory"}, "parents": []},
		{"uid": {"type": "document", "id": "7"}, "attrs": {"readers": ["alice", "bob"]}, "parents": []},
		{"uid": {"type": "document", "id": "8"}, "attrs": {"readers": ["bob"]}, "parents": []}]`
	rules = `
version: 1
identity: [{header: {claims: {login: x-login}}}]
defaults:
  evaluation:
    subject: {type: user, id: $token.login, properties: {name: $token.login}}
    action: {name: read}
rules:
  - {name: assets, match: {path: /logo}, access: public}
  - match: {path: "/documents/{id}"}
    evaluation: {resource: {type: document, id: $request.path_params.id}}
  - match: {hosts: [bulk.example.com], methods: [POST], path: /}
    each: $request.body.ids
    evaluation: {resource: {type: document, id: $item}}
  - name: mine
    match: {path: /mine}
    evaluation: {resource: {type: document, id: $token.home}}
`
	alice    = `"subject": {"type": "user", "id": "alice"}`
	read     = `"action": {"name": "read"}`
	seven    = `"resource": {"type": "document", "id": "7"}`
	eight    = `"resource": {"type": "document", "id": "8"}`
	mayRead  = "{" + alice + "," + read + "," + seven + "}"
	readBoth = alice + "," + read + `, "evaluations": [{` + eight + "},{" + seven + "}]"
)

type commandCase struct {
	args, stdin    string // arguments are separated by |
	exit           int
	stdout, stderr string // stderr need only hold its text
}

func runCases(t *testing.T, env rig.Env, cases map[string]commandCase) {
	t.Helper()
	dir := t.TempDir()
	rig.WriteFile(t, dir, "rules.yaml", rules)
	rig.WriteFile(t, dir, "saved.json", "\uFEFF\r\n"+mayRead+"\r\n\r\n")
	for name, c := range cases {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			got := rig.Command{Args: strings.Split(c.args, "|"), Env: env, Dir: dir, Stdin: c.stdin}.Run(t)
			equal(t, "exit code", got.Exit, c.exit)
			equal(t, "stdout", got.Stdout, c.stdout)
			if c.stderr == "" {
				equal(t, "stderr", got.Stderr, "")
			}
			contains(t, got.Stderr, c.stderr)
		})
	}
}

func TestAsk(t *testing.T) {
	t.Parallel()
	const permit, deny = "permit  user:alice  read  document:7\n", "deny    user:alice  read  document:8\n"
	semantic := func(name string) string {
		return "{" + readBoth + `, "options": {"evaluations_semantic": "` + name + `"}}`
	}
	runCases(t, rig.Env{"PEP_PDP_URL": rig.CedarPDP(t, policies, entities).URL, "PEP_PDP_TIMEOUT": "1m"}, map[string]commandCase{
		"a permit":     {"ask", mayRead, 0, permit, ""},
		"a saved file": {"ask|--json|saved.json", "", 0, `{"decision":true}` + "\n", ""},
		"a reason": {
			"ask|--json|-", strings.Replace(mayRead, "alice", "mallory", 1), 1,
			`{"decision":false,"context":{"reason_user":"Mallory is \u202ebarred"}}` + "\n", "",
		},
		"a batch":      {"ask", "{" + readBoth + "}", 1, deny + permit, ""},
		"first deny":   {"ask|--json", semantic("deny_on_first_deny"), 1, "{\"evaluations\": [\n  {\"decision\":false}\n]}\n", ""},
		"first permit": {"ask", semantic("permit_on_first_permit"), 0, deny + permit, ""},
		"details":      {"ask", `[{"type": "AuthZEN", "request": ` + mayRead + `}]`, 0, permit, ""},
		"keyed details": {
			"ask", `{"type": "authzen", "request": {` + alice + "," + read + `, "evaluations": {"a": {` + seven + `}, "b": {` + eight + `}}}}`,
			1, permit + deny, "",
		},
		"a slip":          {"ask", strings.Replace(mayRead, `"7"`, `"7", "propreties": {}`, 1), 0, permit, "resource.propreties"},
		"bad JSON":        {"ask", "{\n\n,}", 2, "", "standard input: line 3 is not valid JSON"},
		"nothing":         {"ask", "", 2, "", "expected a JSON document"},
		"no resource":     {"ask", "{" + alice + "," + read + "}", 2, "", "resource.type is missing"},
		"no such file":    {"ask|missing.json", "", 2, "", "missing.json"},
		"a bad semantic":  {"ask", semantic("all"), 2, "", "expected execute_all"},
		"foreign details": {"ask", `[{"type": "payment"}]`, 2, "", "no entry of type authzen"},
	})
}

func TestSearch(t *testing.T) {
	t.Parallel()
	list := func(items ...string) string { return "{\"results\": [\n  " + strings.Join(items, ",\n  ") + "\n]}\n" }
	const userAlice, userBob, claims = `{"id":"alice","type":"user"}`, `{"id":"bob","type":"user"}`, `|--claims|{"login": "alice"}`
	const bulk = `|--request|POST https://bulk.example.com|-H|Content-Type: application/json|--data|{"ids": [7, 8]}`
	runCases(t, rig.Env{"PEP_PDP_URL": rig.CedarPDP(t, policies, entities).URL, "PEP_PDP_TIMEOUT": "1m"}, map[string]commandCase{
		"subjects":          {"search|subject|saved.json|--json", "", 0, list(userAlice, userBob), ""},
		"resources":         {"search|resource", mayRead, 0, list(`{"id":"7","type":"document"}`), ""},
		"a bad limit":       {"search|subject", `{"page": {"limit": "1"},` + mayRead[1:], 2, "", "page.limit must be an integer"},
		"no actions":        {"search|action", "{" + alice + "," + eight + "}", 0, "{\"results\": []}\n", ""},
		"who may":           {"search|subject|--request|GET /documents/7", "", 0, list(userAlice, userBob), ""},
		"who may all":       {"search|subject" + bulk, "", 0, list(userBob), ""},
		"on which":          {"search|resource" + bulk + claims, "", 0, list(`{"id":"7","type":"document"}`), ""},
		"what else":         {"search|action|--request|GET /documents/7" + claims, "", 0, list(`{"name":"delete"}`, `{"name":"read"}`), ""},
		"no one action":     {"search|action" + bulk + claims, "", 2, "", "asks 2 different questions"},
		"no caller":         {"search|action|--request|GET /documents/7", "", 2, "", "give --claims"},
		"a missing claim":   {"search|subject|--request|GET /mine", "", 2, "", `rule "mine" reads more than was given`},
		"a public rule":     {"search|subject|--request|GET /logo", "", 2, "", "access: public"},
		"no rule":           {"search|subject|--request|GET /other", "", 2, "", "refused whoever makes it"},
		"no method":         {"search|subject|--request|/documents/7", "", 2, "", "a method and a path"},
		"bad claims":        {"search|action|--request|GET /documents/7|--claims|alice", "", 2, "", "--claims must be a JSON object"},
		"claims alone":      {"search|action|saved.json" + claims, "", 2, "", "describe a --request"},
		"no target":         {"search|saved.json", "", 2, "", "subject, resource or action"},
		"file and request":  {"search|subject|saved.json|--request|GET /", "", 2, "", "not both"},
		"an incomplete one": {"search|resource", "{" + alice + "," + seven + "}", 2, "", "needs action.name"},
	})
}

func TestSearchSendsItsLimitForEveryPage(t *testing.T) {
	t.Parallel()
	pdp := rig.CedarPDP(t, policies, entities)
	got := rig.Command{
		Args: []string{"search", "subject"}, Stdin: `{"page": {"limit": 1, "token": "old"},` + mayRead[1:],
		Env: rig.Env{"PEP_PDP_URL": pdp.URL, "PEP_PDP_DISCOVERY": "off", "PEP_PDP_TIMEOUT": "1m"},
	}.Run(t)
	equal(t, "results", strings.Count(got.OK(t), `"user"`), 2)
	contains(t, got.Stderr, "page.token")
	equal(t, "calls", len(pdp.Seen()), 2)
	for _, call := range pdp.Seen() {
		contains(t, call.Body, `"page":{"limit":1`)
	}
}

func TestCommandsWithABrokenPDP(t *testing.T) {
	t.Parallel()
	pdp := rig.NewPDP(t)
	pdp.Reply(http.StatusOK, `{"results": [{"name": "read"}], "page": {"next_token": "again"}}`)
	runCases(t, rig.Env{"PEP_PDP_URL": pdp.URL, "PEP_PDP_DISCOVERY": "off", "PEP_PDP_TIMEOUT": "1m"}, map[string]commandCase{
		"ask":    {"ask", mayRead, 1, "error   user:alice  read  document:7\n", "malformed reply"},
		"search": {"search|action", mayRead, 1, "{\"results\": [\n  {\"name\":\"read\"}\n", "after 1 results: the search was stopped"},
	})
	runCases(t, rig.Env{}, map[string]commandCase{"no URL": {"ask", mayRead, 2, "", "PEP_PDP_URL"}})
	runCases(t, rig.Env{"PEP_PDP_URL": pdp.URL, "PEP_PDP_DIALECT": "draft-00"}, map[string]commandCase{
		"no such API": {"search|action", mayRead, 2, "", "has no searches"},
	})
}

func TestSearchPrintsEachPageBeforeItAsksForTheNext(t *testing.T) {
	t.Parallel()
	const pages, perPage = 20, 100
	var served atomic.Int32
	printed := make(chan struct{})
	pdp := rig.NewPDP(t)
	pdp.HandleFunc(func(w http.ResponseWriter, r *http.Request) {
		page := int(served.Add(1))
		next := fmt.Sprint(page)
		if page == pages {
			next = ""
			select {
			case <-printed:
			case <-r.Context().Done():
			}
		}
		results := make([]string, perPage)
		for i := range results {
			results[i] = fmt.Sprintf(`{"type":"document","id":"%d-%d"}`, page, i)
		}
		w.Header().Set("Content-Type", "application/json")
		fmt.Fprintf(w, `{"results":[%s],"page":{"next_token":%q}}`, strings.Join(results, ","), next)
	})
	search := rig.Command{
		Args: []string{"search", "resource"}, Stdin: mayRead,
		Env: rig.Env{"PEP_PDP_URL": pdp.URL, "PEP_PDP_DISCOVERY": "off", "PEP_PDP_TIMEOUT": "1m"},
	}.Start(t)
	rig.Eventually(t, "the last page but one is printed", func() bool { return strings.Contains(search.Stdout(), `"19-99"`) })
	close(printed)
	equal(t, "exit code", search.Wait(), 0)
	output, err := canon.DecodeObject([]byte(search.Stdout()))
	results, _ := output["results"].([]any)
	equal(t, "error", err, nil)
	equal(t, "results", len(results), pages*perPage)
}
