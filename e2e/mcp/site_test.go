// Package mcp_test runs the official MCP server and clients, and plain JSON lists, through real Envoy.
package mcp_test

import (
	"context"
	"fmt"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/go-json-experiment/json"
	sdk "github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/authzen-pep/authzen-pep/authzen"
	"github.com/authzen-pep/authzen-pep/e2e/rig"
	"github.com/authzen-pep/authzen-pep/internal/sandbox/issuer"
)

const (
	oldEra = "2025-11-25"
	newEra = "2026-07-28"
	reason = "That customer is another team's."
)

// documented returns the YAML blocks of a page of the manual.
func documented(t *testing.T, page string) (blocks []string) {
	t.Helper()
	for _, match := range regexp.MustCompile("(?s)```yaml\n(.*?)```").FindAllStringSubmatch(rig.ReadFile(t, rig.Root("docs", page)), -1) {
		blocks = append(blocks, match[1])
	}
	return blocks
}

// site is the manual's rule in front of the official Go server. Its PDP denies
// whatever has "secret" in its id.
type site struct {
	*rig.Stack
	url    string
	server *sdk.Server
	issuer *issuer.Issuer

	mu  sync.Mutex
	ran []string // the tools that the server has run
}

func start(t *testing.T, transport sdk.StreamableHTTPOptions, envoy rig.EnvoyOptions, env rig.Env) *site {
	t.Helper()
	listen, authority := rig.FreeAddr(t), rig.NewApp(t)
	s := &site{url: "http://" + listen + "/mcp"}
	var err error
	s.issuer, err = issuer.New(authority.URL)
	rig.Must(t, err)
	authority.HandleFunc(s.authorize)

	envoy.Args, envoy.FailOpen = []string{"--listen", listen}, true
	rules := strings.NewReplacer("https://idp.example.com", authority.URL, "https://tools.example.com/mcp", s.url).Replace(documented(t, "guides/mcp.md")[0])
	s.Stack = rig.Start(t, rig.Options{Rules: rules, Envoy: envoy, Env: env})
	s.PDP.Decide(denySecrets)
	s.server = s.newServer()
	s.App.Handle(sdk.NewStreamableHTTPHandler(func(*http.Request) *sdk.Server { return s.server }, &transport))
	return s
}

func denySecrets(q authzen.Request) rig.Decision {
	if strings.Contains(fmt.Sprint(q.Resource.ID), "secret") {
		return rig.Decision{Context: map[string]any{"reason_user": map[string]any{"en": reason}}}
	}
	return rig.Decision{Permit: true}
}

// authorize is an authorization server that gives any client a token with the scopes that it asks for.
func (s *site) authorize(w http.ResponseWriter, r *http.Request) {
	var reply map[string]any
	switch r.URL.Path {
	case "/.well-known/oauth-authorization-server":
		reply = map[string]any{
			"issuer": s.issuer.URL(), "token_endpoint": s.issuer.URL() + "/token", "authorization_endpoint": s.issuer.URL() + "/authorize",
			"response_types_supported": []string{"code"},
		}
	case "/token":
		token, _ := s.issuer.Token("alice", r.FormValue("resource"), map[string]any{"scope": r.FormValue("scope"), "client_id": "agent"})
		reply = map[string]any{"access_token": token, "token_type": "Bearer", "scope": r.FormValue("scope")}
	default:
		s.issuer.ServeHTTP(w, r)
		return
	}
	w.Header().Set("Content-Type", "application/json")
	_ = json.MarshalWrite(w, reply)
}

func (s *site) newServer() *sdk.Server {
	server := sdk.NewServer(&sdk.Implementation{Name: "crm", Version: "1"}, &sdk.ServerOptions{PageSize: 2})
	for _, name := range []string{"get_customer", "roots", "secret_a", "secret_b", "secret_c", "weather"} {
		schema := map[string]any{"type": "object", "properties": map[string]any{"id": map[string]any{"type": "string", "x-mcp-header": "Id"}}}
		server.AddTool(&sdk.Tool{Name: name, InputSchema: schema}, s.runTool)
	}
	for _, name := range []string{"open", "secret"} {
		server.AddPrompt(&sdk.Prompt{Name: name}, func(context.Context, *sdk.GetPromptRequest) (*sdk.GetPromptResult, error) {
			return &sdk.GetPromptResult{Messages: []*sdk.PromptMessage{}}, nil
		})
		server.AddResource(&sdk.Resource{Name: name, URI: "file:///" + name}, func(context.Context, *sdk.ReadResourceRequest) (*sdk.ReadResourceResult, error) {
			return &sdk.ReadResourceResult{Contents: []*sdk.ResourceContents{{Text: name}}}, nil
		})
	}
	return server
}

func (s *site) runTool(ctx context.Context, call *sdk.CallToolRequest) (*sdk.CallToolResult, error) {
	s.mu.Lock()
	s.ran = append(s.ran, call.Params.Name+string(call.Params.Arguments))
	s.mu.Unlock()
	if call.Params.Name == "roots" { // The client must answer while the stream stays open.
		if err := call.Session.Ping(ctx, nil); err != nil {
			return nil, err
		}
	}
	return &sdk.CallToolResult{Content: []sdk.Content{&sdk.TextContent{Text: `done with "tools"`}}}, nil
}

// ranNoSecret shows that no denied call has reached a tool.
func (s *site) ranNoSecret(t *testing.T) {
	t.Helper()
	s.mu.Lock()
	defer s.mu.Unlock()
	if slices.ContainsFunc(s.ran, func(call string) bool { return strings.Contains(call, "secret") }) {
		t.Errorf("the server ran %q", s.ran)
	}
}

// send posts a message with a token that has the manual's scope.
func (s *site) send(t *testing.T, message string, headers ...string) *rig.Response {
	t.Helper()
	return s.Post(t, "/mcp", "application/json", message, append(headers, s.bearer(t, "crm.read"), "Accept: application/json, text/event-stream")...)
}

func (s *site) bearer(t *testing.T, scope string) string {
	t.Helper()
	token, err := s.issuer.Token("alice", s.url, map[string]any{"scope": scope, "client_id": "agent"})
	rig.Must(t, err)
	return "Authorization: Bearer " + token
}

func call(method, params string) string {
	return `{"jsonrpc":"2.0","id":7,"method":"` + method + `","params":` + params + `}`
}
