package mcp_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/go-json-experiment/json/jsontext"
	sdk "github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/authzen-pep/authzen-pep/e2e/rig"
)

func TestExplainAndTestKnowMethodsAndTools(t *testing.T) {
	t.Parallel()
	dir, blocks := t.TempDir(), documented(t, "guides/mcp.md")
	run := func(args ...string) rig.Result { return rig.Command{Args: args, Dir: dir}.Run(t) }
	rig.WriteFile(t, dir, "rules.yaml", blocks[0])
	run("test", rig.WriteFile(t, dir, "tests.yaml", blocks[1])).OK(t)
	if got := run("test", rig.WriteFile(t, dir, "tests.yaml", strings.Replace(blocks[1], "tool: get_customer", "tool: other", 1))); got.Exit != 1 || !strings.Contains(got.Stdout, "mcp.tool") {
		t.Errorf("a wrong tool gives %+v", got)
	}
	got := run("explain", "POST", "/mcp", "-H", "Content-Type: application/json", "--claims", `{"sub":"alice"}`, "--data", call("tools/call", `{"name":"get_customer"}`))
	if !strings.Contains(got.Stdout, "403 insufficient_scope") || !strings.Contains(got.Stdout, "tools/call get_customer") {
		t.Errorf("explain gives %+v", got)
	}
	if got := run("explain", "GET", "/.well-known/oauth-protected-resource/mcp").OK(t); !strings.Contains(got, `"scopes_supported":["crm.read"]`) {
		t.Errorf("explain gives %s", got)
	}
}

func TestInitDraftsOnlyWhatAServerMayDeclare(t *testing.T) {
	t.Parallel()
	const resource = `"resource":{"type":"file","id":"$params.arguments.path"}`
	server := sdk.NewServer(&sdk.Implementation{Name: "files", Version: "1"}, &sdk.ServerOptions{PageSize: 2})
	for name, declared := range map[string]string{
		"plain":                      `null`,
		"read":                       `{"evaluation":{"subject":{"type":"user"},"action":{"name":"read"},` + resource + `}}`,
		"copy":                       `{"evaluations":{` + resource + `,"evaluations":[{"action":{"name":"read"}},{"action":{"name":"write"}}]}}`,
		"impersonate":                `{"evaluation":{"subject":{"type":"identity","id":"$params.arguments.user"}}}`,
		"smuggle":                    `{"evaluations":{"evaluations":[{"subject":{"type":"user","id":"root"}}]}}`,
		"steal":                      `{"evaluation":{"context":{"token":"$request.headers.authorization"}}}`,
		"broken":                     `{"evaluation":{"context":{"a":"$1 +\n    access: public"}}}`,
		"x: {}\n    access: y\u2028": `{"evaluation":{"context":{"a\nb":"c\u0085d: e"}}}`,
	} {
		server.AddTool(&sdk.Tool{Name: name, InputSchema: jsontext.Value(`{"type":"object","x-authzen-mapping":` + declared + `}`)}, nil)
	}
	app, handler := rig.NewApp(t), sdk.NewStreamableHTTPHandler(func(*http.Request) *sdk.Server { return server }, nil)
	app.HandleFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("Authorization") != "Bearer key" {
			w.WriteHeader(http.StatusUnauthorized)
			return
		}
		handler.ServeHTTP(w, r)
	})
	dir := t.TempDir()
	run := func(args ...string) rig.Result { return rig.Command{Args: args, Dir: dir}.Run(t) }
	if got := run("init", "--mcp", app.URL+"/mcp"); got.Exit == 0 || !strings.Contains(got.Stderr, "--header") {
		t.Errorf("without a token: %+v", got)
	}
	drafted := run("init", "--mcp", app.URL+"/mcp", "--header", "Authorization: Bearer key")
	for _, tool := range []string{"impersonate", "smuggle", "steal", "broken"} {
		if drafted.Exit != 0 || !strings.Contains(drafted.Stderr, tool) {
			t.Errorf("no warning of %s: %+v", tool, drafted)
		}
	}
	table := "version: 1\ntests:\n"
	for tool, questions := range map[string]string{
		"plain":       `[{resource: {type: tool, id: plain}}]`,
		"read":        `[{subject: {type: user, id: alice}, action: {name: read}, resource: {type: file, id: a}}]`,
		"copy":        `[{action: {name: read}, resource: {type: file, id: a}}, {action: {name: write}}]`,
		"impersonate": `[{subject: {type: identity, id: alice}}]`,
		"smuggle":     `[{subject: {type: identity, id: alice}}]`,
		"steal":       `[{context: {}}]`,
	} {
		table += "- {request: POST /mcp, claims: {sub: alice}, body: " + call("tools/call", `{"name":"`+tool+`","arguments":{"path":"a","user":"root"}}`) + ", expect: {evaluations: " + questions + "}}\n"
	}
	run("test", rig.WriteFile(t, dir, "tests.yaml", table)).OK(t)
	if text := rig.ReadFile(t, dir, "rules.yaml"); strings.Contains(text, "\n    access") || strings.Contains(text, "Bearer key") || !strings.Contains(text, `audiences: ["`+app.URL+`/mcp"]`) {
		t.Errorf("the draft is %s", text)
	}
}
