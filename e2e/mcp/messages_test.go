package mcp_test

import (
	"bufio"
	"fmt"
	"net/http"
	"regexp"
	"strings"
	"testing"

	sdk "github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/authzen-pep/authzen-pep/e2e/rig"
	"github.com/authzen-pep/authzen-pep/pep"
)

func TestNothingPosesAsAnotherMessage(t *testing.T) {
	t.Parallel()
	const secret = `{"name":"secret_a"}`
	s := start(t, sdk.StreamableHTTPOptions{Stateless: true}, rig.EnvoyOptions{ExtProc: true}, nil)
	authz := *s.Behind(t, rig.EnvoyOptions{FailOpen: true})
	for _, front := range []rig.Stack{*s.Stack, authz} {
		s.Client, s.Server = front.Client, front.Server
		for _, c := range []struct {
			message, header string
			code            pep.Code
			status, number  int
		}{
			{call("tools/call", secret), "", pep.Denied, 200, -32001},
			{call("tools/destroy", "{}"), "", pep.Denied, 200, -32001},
			{call("notifications/initialized", secret), "", pep.Denied, 200, -32001},
			{call("tools/call", `{"name":"get_customer"}`), "", pep.MappingError, 200, -32602},
			{call("tools/call", `{"name":["secret_a"]}`), "", pep.MappingError, 200, -32602},
			{call("tools/call", `{"name":"Get_Customer"}`), "", pep.AmbiguousRequest, 400, -32600},
			{call("tools/call", `{"name":"weather","Name":"secret_a"}`), "", pep.AmbiguousRequest, 400, -32600},
			{call("tools/call", `{"name":"get_customer","arguments":{"id":"1","id":"secret"}}`), "", pep.AmbiguousRequest, 400, -32600},
			{call("tools/call", `["secret_a"]`), "", pep.BadRequest, 400, -32600},
			{call("resources/read", `{"uri":"file:///open/%2E./x"}`), "", pep.AmbiguousRequest, 400, -32600},
			{call("subscriptions/listen", `{"notifications":{"resourceSubscriptions":["file:///open","file:///secret"]}}`), "", pep.Denied, 200, -32001},
			{call("tools/call", `{"name":"weather"}`), "Mcp-Name: secret_a", pep.AmbiguousRequest, 400, -32020},
			{call("tools/call", `{"name":"weather"}`), "Mcp_Name: =?base64?c2VjcmV0X2E=?=", pep.AmbiguousRequest, 400, -32020},
			{call("ping", secret), "Mcp-Method: tools/call", pep.AmbiguousRequest, 400, -32020},
			{call("tools/call", `{"name":"get_customer","arguments":{"id":"1","note":"secret"}}`), "Mcp-Param-Id: secret", pep.AmbiguousRequest, 400, -32020},
			{call("ping", `{"_meta":{"io.modelcontextprotocol/protocolVersion":"`+newEra+`"}}`), "MCP-Protocol-Version: " + oldEra, pep.AmbiguousRequest, 400, -32020},
			{`{"jsonrpc":"2.0","id":7,"result":{}}`, "Mcp-Method: tools/call", pep.AmbiguousRequest, 400, -32020},
			{`{"jsonrpc":"2.0","id":7,"result":{},"Method":"tools/call"}`, "", pep.AmbiguousRequest, 400, -32600},
			{`{"jsonrpc":"2.0","id":7,"result":{},"method":"tools/call","params":` + secret + `}`, "", pep.BadRequest, 400, -32600},
			{`{"jsonrpc":"2.0","id":7,"method":"ping","method":"tools/call","params":` + secret + `}`, "", pep.AmbiguousRequest, 400, -32600},
			{`{"jsonrpc":"2.0","method":"tools/call","params":` + secret + `}`, "", pep.Denied, 403, -32001},
			{`[` + call("tools/call", secret) + `]`, "", pep.BadRequest, 400, -32600},
			{call("ping", "{}") + call("tools/call", secret), "", pep.BadRequest, 400, -32600},
		} {
			got := s.send(t, c.message, strings.Split(strings.TrimSuffix("X-Note: 1\n"+c.header, "\n"), "\n")...).Stopped(t, c.status)
			failure, _ := got.Problem()["error"].(map[string]any)
			data, _ := failure["data"].(map[string]any)
			hasID := strings.HasPrefix(c.message, `{"jsonrpc":"2.0","id":7`) && !strings.Contains(c.message, "}{")
			if fmt.Sprint(failure["code"], data["code"]) != fmt.Sprint(fmt.Sprint(c.number), c.code) || (fmt.Sprint(got.Problem()["id"]) == "7") != hasID {
				t.Errorf("%s with %q: got %s", c.message, c.header, got)
			}
			if line := s.Logged(t, got); line.Code != c.code || line.Status != c.status {
				t.Errorf("%s: the log has %s", c.message, line.Text)
			}
		}
		alice := s.bearer(t, "")
		for _, method := range []string{http.MethodGet, http.MethodDelete, http.MethodPut} {
			s.Do(t, rig.Request{Method: method, Target: "/mcp", Headers: []string{alice, "Content-Type: application/json"}, Body: call("tools/call", secret)}).Refused(t, pep.BadRequest)
		}
		s.Get(t, "/mcp", alice, "Connection: upgrade", "Upgrade: websocket").Refused(t, pep.BadRequest)
		s.Post(t, "/mcp", "text/xml", "<jsonrpc>2.0</jsonrpc>", alice).Refused(t, pep.BadRequest)
		s.Post(t, "/mcp", "application/json", `{"jsonrpc":"2.0","method":"notifications/initialized"}`).Refused(t, pep.Unauthenticated)
	}
	line := s.Logged(t, s.send(t, call("tools/call", `{"name":"weather"}`), "Mcp-Name: =?base64?d2VhdGhlcg==?="))
	if line.Code != pep.Permitted || !strings.Contains(line.Text, `"mcp":{"method":"tools/call","tool":"weather"}`) {
		t.Errorf("the log has %s", line.Text)
	}
	s.PDP.Close()
	if got := s.send(t, call("tools/call", `{"name":"other"}`)).Refused(t, pep.PDPUnavailable); !strings.Contains(got.Body, `"id":7,"error":{"code":-32603`) {
		t.Errorf("an outage gives %s", got)
	}
}

func TestAResumedStreamIsFilteredToo(t *testing.T) {
	t.Parallel()
	s := start(t, sdk.StreamableHTTPOptions{EventStore: sdk.NewMemoryEventStore(nil)}, rig.EnvoyOptions{ExtProc: true}, nil)
	begun := s.send(t, call("initialize", `{"protocolVersion":"`+oldEra+`","capabilities":{},"clientInfo":{"name":"a","version":"1"}}`))
	session := []string{"Mcp-Session-Id: " + begun.Header.Get("Mcp-Session-Id"), "MCP-Protocol-Version: " + oldEra}
	s.send(t, `{"jsonrpc":"2.0","method":"notifications/initialized"}`, session...).Passed(t)
	listed := s.send(t, call("prompts/list", "{}"), session...)
	first := regexp.MustCompile(`id: (\S+)`).FindStringSubmatch(listed.Body)

	request, err := http.NewRequestWithContext(t.Context(), http.MethodGet, s.url, nil)
	rig.Must(t, err)
	for _, line := range append(session, s.bearer(t, ""), "Accept: text/event-stream", "Last-Event-ID: "+first[1]) {
		name, value, _ := strings.Cut(line, ": ")
		request.Header.Set(name, value)
	}
	response, err := (&http.Client{Timeout: rig.Patience}).Do(request)
	rig.Must(t, err)
	defer response.Body.Close()
	var replayed string
	for lines := bufio.NewScanner(response.Body); !strings.Contains(replayed, "prompts") && lines.Scan(); {
		replayed = lines.Text()
	}
	for _, text := range []string{listed.Body, replayed} {
		if !strings.Contains(text, `"name":"open"`) || strings.Contains(text, "secret") || !strings.Contains(text, `"cacheScope":"private"`) {
			t.Errorf("the client got %s", text)
		}
	}
}

func TestAListThatCannotBeFilteredBecomesAnError(t *testing.T) {
	t.Parallel()
	s := start(t, sdk.StreamableHTTPOptions{}, rig.EnvoyOptions{ExtProc: true}, nil)
	for _, result := range []string{`{"tools":[{"title":"secret"}]}`, `{"tools":{"secret":{}}}`, `{"tools":["` + strings.Repeat("secret", 2<<20) + `"]}`} {
		for kind, frame := range map[string]string{"application/json": "%s", "text/event-stream": "data: %s\n\n"} {
			s.App.HandleFunc(func(w http.ResponseWriter, _ *http.Request) {
				w.Header().Set("Content-Type", kind)
				fmt.Fprintf(w, frame, `{"jsonrpc":"2.0","id":7,"result":`+result+`}`)
			})
			got := s.send(t, call("tools/list", "{}"))
			line := s.Logged(t, got)
			if strings.Contains(got.Body, "secret") || !strings.Contains(got.Body, `"id":7,"error":{"code":-32603`) || line.Code != pep.BadResponse || line.Status != got.Status {
				t.Errorf("%.30s as %s gives %s, and the log has %s", result, kind, got, line.Text)
			}
		}
	}
}

func TestNoReplyOverForwardAuthIsA2xx(t *testing.T) {
	t.Parallel()
	s := start(t, sdk.StreamableHTTPOptions{}, rig.EnvoyOptions{}, rig.Env{"PEP_HTTP_ADDR": "127.0.0.1:0", "PEP_HTTP_STYLE": "envoy"})
	s.Get(t, "/.well-known/oauth-protected-resource").Stopped(t, http.StatusOK)
	s.Addr = s.Server.HTTP
	if got := s.send(t, call("tools/call", `{"name":"secret_a"}`)).Refused(t, pep.Denied); !strings.Contains(got.Body, reason) {
		t.Errorf("got %s", got)
	}
	if got := s.Get(t, "/.well-known/oauth-protected-resource/mcp").Stopped(t, http.StatusForbidden); got.Code() != pep.Misconfigured {
		t.Errorf("got %s", got)
	}
}
