//go:build extended

package module

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/authzen-pep/authzen-pep/authzen"
	"github.com/authzen-pep/authzen-pep/e2e/rig"
)

// A server may answer a call in a session with the list that an earlier message of the same id has asked for.
func TestAHitWithASmallBodyStillHasItsResponseFiltered(t *testing.T) {
	t.Parallel()
	s := startMCP(t)
	s.PDP.Decide(func(q authzen.Request) rig.Decision { return rig.Decision{Permit: q.Resource.ID != "secret"} })
	s.App.HandleFunc(func(w http.ResponseWriter, r *http.Request) {
		_, _ = io.Copy(io.Discard, r.Body)
		w.Header().Set("Content-Type", "application/json")
		fmt.Fprint(w, `{"jsonrpc":"2.0","id":1,"result":{"tools":[{"name":"open"},{"name":"secret"}]}}`)
	})
	alice := s.Bearer(t, "alice", object{"aud": mcpResource})
	for _, message := range []string{`"tools/call","params":{"name":"open"}`, `"ping"`, `"tools/list"`} {
		for range 2 { // The second is a hit.
			body := `{"jsonrpc":"2.0","id":1,"method":` + message + `}`
			got := s.Post(t, "/mcp", "application/json", body, alice, "Mcp-Session-Id: a")
			if got.Passed(t).Body != body || !strings.Contains(got.Body, "open") || strings.Contains(got.Body, "secret") {
				t.Errorf("%s got %s", message, got)
			}
		}
	}
}

// Envoy makes a gRPC reply of the JSON-RPC error, and would give it the status OK.
func TestAGRPCCallToAnMCPServerFailsAsGRPC(t *testing.T) {
	t.Parallel()
	s := startMCP(t)
	alice := s.Bearer(t, "alice", object{"aud": mcpResource})
	for range 2 { // Only the second finds its token in memory.
		got := s.DoHTTP2(t, rig.Request{Method: http.MethodPost, Target: "/mcp", Headers: []string{alice, "Content-Type: application/grpc"}})
		if got.Seen != nil || got.Header.Get("Grpc-Status") != "3" {
			t.Errorf("got %s with %v", got, got.Header)
		}
	}
}

// The request's events must neither release a response that is held, nor keep it from being continued.
func TestAnEarlyResponseIsFilteredWhileItsRequestGoesOn(t *testing.T) {
	t.Parallel()
	s := rig.Start(t, rig.Options{Envoy: rig.EnvoyOptions{Module: true}, Rules: `
version: 1
identity: [{jwt: {issuer: "{{issuer}}", audiences: [app]}}]
rules: [{match: {path: /list}, filter: {evaluation: {resource: {type: document, id: $item.id}}}}]`})
	release := stall(t, s.PDP)
	s.App.HandleFunc(func(w http.ResponseWriter, r *http.Request) {
		const list = `[{"id":"slow"}]`
		_ = http.NewResponseController(w).EnableFullDuplex()
		w.Header().Set("Content-Type", "application/json")
		w.Header().Set("Content-Length", fmt.Sprint(len(list)))
		fmt.Fprint(w, list)
		_ = http.NewResponseController(w).Flush()
		_, _ = io.Copy(io.Discard, r.Body)
	})
	conn := s.Open(t, head("POST /list", s.Bearer(t, "alice"), "Content-Length: 3")+"a")
	rig.Eventually(t, "the PDP to be asked about the item", func() bool { return len(s.PDP.Calls()) == 2 })
	before := rig.BytesFromClients(t, s.Envoy)
	fmt.Fprint(conn, "b")
	rig.Eventually(t, "Envoy to have more of the request", func() bool { return rig.BytesFromClients(t, s.Envoy) > before })
	release()
	if got := conn.Response(t); !strings.Contains(got.Body, "slow") || got.Header.Get("Cache-Control") != "private, no-store" {
		t.Errorf("got %s with %v", got, got.Header)
	}
}
