package server

import (
	"cmp"
	"crypto/rand"
	"encoding/json"
	"net/http"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	authv3 "github.com/envoyproxy/go-control-plane/envoy/service/auth/v3"
	"google.golang.org/protobuf/types/known/emptypb"

	"github.com/authzen-pep/authzen-pep/authzen"
	"github.com/authzen-pep/authzen-pep/e2e/rig"
	"github.com/authzen-pep/authzen-pep/pep"
)

// frontEnd is a proxy before a [site], and the ways in which it is known to differ.
type frontEnd struct {
	*rig.Stack
	// status gives the status under which it relays a refusal.
	status func(int) int
	// own maps a row to the status with which the proxy answers it by itself.
	own map[string]int
	// codes maps a row to another code, where the proxy changes the request or sends less of it.
	codes map[string]pep.Code
	// down is the status when the server cannot be reached. The module has none.
	down int
}

func same(status int) int { return status }

// row is a request, with the outcome and the question that every front end must give.
type row struct {
	name     string
	request  rig.Request
	code     pep.Code
	question string
	// header is a line that the response must have.
	header string
}

func question(subject, action, kind, id, context string) string {
	return `{"subject":{"type":"user","id":"` + subject + `"},"action":{"name":"` + action +
		`"},"resource":{"type":"` + kind + `","id":"` + id + `"},"context":{` + context + `}}`
}

func rows(t *testing.T, s *rig.Stack) []row {
	alice, bob := s.Bearer(t, "alice"), s.Bearer(t, "bob")
	ask := func(line string, headers ...string) rig.Request {
		method, target, _ := strings.Cut(line, " ")
		return rig.Request{Method: method, Host: "Docs.test:81", Target: target, Headers: headers}
	}
	post := func(target, body string) rig.Request {
		r := ask("POST "+target, alice, "Content-Type: application/json")
		r.Body = body
		return r
	}
	document := func(subject, action, id string) string {
		return question(subject, action, "document", id, `"host":"docs.test","scheme":"http"`)
	}
	return []row{
		{"permit", ask("GET /documents/7", alice), pep.Permitted, document("alice", "GET", "7"), ""},
		{"method", ask("DELETE /documents/7", alice), pep.Permitted, document("alice", "DELETE", "7"), ""},
		{"denial", ask("GET /documents/7", bob), pep.Denied, document("bob", "GET", "7"), "Content-Type: application/problem+json"},
		{"page", ask("GET /documents/7.png", bob, "Accept: text/html"), pep.Denied, document("bob", "GET", "7.png"), "Content-Type: text/html; charset=utf-8"},
		{"cookie", ask("GET /documents/7", "Cookie: a=b; session="+s.Token(t, "carol")), pep.Permitted, document("carol", "GET", "7"), ""},
		{"public", ask("GET /public/a?q=100%;b"), pep.Public, "", ""},
		{"no rule", ask("GET /other", alice), pep.NoRule, "", ""},
		{"requirement", ask("GET /admin", alice), pep.RequirementFailed, "", ""},
		{"logged out", ask("GET /documents/7"), pep.Unauthenticated, "", "WWW-Authenticate: Bearer"},
		{"HEAD, logged out", ask("HEAD /documents/7"), pep.Unauthenticated, "", "WWW-Authenticate: Bearer"},
		{"login", ask("GET /documents/7", "Accept: text/html"), pep.Unauthenticated, "", "Location: /login"},
		{"bad token", ask("GET /documents/7", alice+"x"), pep.InvalidToken, "", "WWW-Authenticate: Bearer"},
		{"two tokens", ask("GET /documents/7", alice, bob), pep.AmbiguousRequest, "", ""},
		{"preflight", ask("OPTIONS /documents/7", "Origin: https://ui.test", "Access-Control-Request-Method: PUT"), pep.Public, "", ""},
		{"cross-origin", ask("GET /admin", bob, "Origin: https://ui.test"), pep.RequirementFailed, "", "Access-Control-Allow-Origin: https://ui.test"},
		{"escapes", ask("GET /documents/caf%C3%A9%20%2F", alice), pep.Permitted, document("alice", "GET", "café /"), ""},
		{"newline in the query", ask("GET /search?q=a%0A", alice), pep.Permitted, question("alice", "GET", "query", `a\n`, ""), ""},
		{"repeated parameter", ask("GET /search?q=a&q=b", alice), pep.AmbiguousRequest, "", ""},
		{"Latin-1 header", ask("GET /documents/7", alice, "X-Note: caf\xe9"), pep.Permitted, document("alice", "GET", "7"), ""},
		{"bad escape", ask("GET /%", alice), pep.BadRequest, "", ""},
		{"double slash", ask("GET //public/admin"), pep.BadRequest, "", ""},
		{"encoded dots", ask("GET /public/%2e%2E/admin"), pep.BadRequest, "", ""},
		{"case", ask("GET /Admin", alice), pep.AmbiguousRequest, "", ""},
		{"method override", ask("GET /documents/7", alice, "X-HTTP-Method-Override: DELETE"), pep.BadRequest, "", ""},
		{"forged Traefik headers", ask("GET /admin", "X-Forwarded-Uri: /public/a", "X-Forwarded-Method: OPTIONS"), pep.Unauthenticated, "", ""},
		{"forged nginx headers", ask("GET /admin", "X-Original-URL: http://docs.test/public/a"), pep.AmbiguousRequest, "", ""},
		{"forged URL for the app", ask("GET /public/a", "X-Original-URL: /admin"), pep.AmbiguousRequest, "", ""},
		{"forged host and scheme", ask("GET /documents/7", alice, "X-Forwarded-Host: other.test", "X-Forwarded-Proto: https"), pep.Permitted, document("alice", "GET", "7"), ""},
		{"forged timeout", ask("GET /documents/7", alice, "X-Envoy-Expected-Rq-Timeout-Ms: 1", "X-Envoy-Upstream-Rq-Timeout-Ms: 1"), pep.Permitted, document("alice", "GET", "7"), ""},
		{"body", post("/orders", `{"id":"9"}`), pep.Permitted, question("alice", "POST", "order", "9", ""), ""},
		{"malformed body", post("/orders", `{"id":`), pep.BadRequest, "", ""},
		{"unread body", post("/public/upload", strings.Repeat("x", 100_000)), pep.Public, "", ""},
	}
}

// run sends the table, then forged headers, and then takes down the PDP and the server.
func (f frontEnd) run(t *testing.T) {
	for _, r := range rows(t, f.Stack) {
		t.Run(r.name, func(t *testing.T) { f.try(t, r) })
	}
	t.Run("forged identity", f.forge)
	t.Run("port", func(t *testing.T) {
		seen := f.Do(t, rig.Request{Host: "docs.test:81", Target: "/public/a"}).Passed(t)
		if lines := f.flushLog(t); seen.Host != "docs.test:81" || lines[len(lines)-2].Host != seen.Host {
			t.Errorf("the app got the host %q, and the log has %s", seen.Host, lines[len(lines)-2].Text)
		}
	})
	t.Run("connection header", f.dropByConnection)
	t.Run("PDP down", func(t *testing.T) {
		f.PDP.Close()
		f.try(t, row{request: rig.Request{Target: "/documents/7", Headers: []string{f.Bearer(t, "alice")}}, code: pep.PDPUnavailable, header: "Retry-After: 1"})
	})
	t.Run("removal", func(t *testing.T) {
		f.Write(t, "rules.yaml", `{version: 1, rules: [{match: {path: /public/a}, access: public, remove_headers: [x-role]}]}`)
		awaitLog(t, f.Server, "reloaded the rules")
		if left := f.Get(t, "/public/a", "X-Role: mine").Passed(t).Header.Values("X-Role"); strings.Join(left, "") != "" {
			t.Errorf("the app got %q", left)
		}
	})
	if f.down != 0 {
		t.Run("server down", func(t *testing.T) {
			f.Server.Stop()
			f.Get(t, "/public/a").Stopped(t, f.down)
		})
	}
}

// logged sends a request, and shows that it has one log line, which says what the caller got.
func (f frontEnd) logged(t *testing.T, send func() *rig.Response) *rig.Response {
	t.Helper()
	before := f.flushLog(t)
	got := send()
	lines := f.flushLog(t)[len(before):]
	if len(lines) != 2 { // The second is that of flushLog.
		t.Fatalf("for %s the log has %v", got, lines)
	}
	line := lines[0]
	if passed := got.Seen != nil; !line.Enforced || line.Status != got.Status || passed != (line.Code.Status() == http.StatusOK) || !passed && line.Code != got.Code() {
		t.Errorf("for %s the log has %s", got, line.Text)
	}
	return got
}

// flushLog returns the decision log up to a check that it makes for the purpose.
func (f frontEnd) flushLog(t *testing.T) (lines []rig.LogLine) {
	t.Helper()
	path := "/public/" + rand.Text()
	f.Get(t, path).Passed(t)
	rig.Eventually(t, "the line of "+path, func() bool {
		lines = f.Server.Log(t, 1)
		return lines[len(lines)-1].Path == path
	})
	return lines
}

func (f frontEnd) try(t *testing.T, r row) {
	before := len(f.PDP.Calls())
	if status, found := f.own[r.name]; found {
		f.Do(t, r.request).Stopped(t, status)
		return
	}
	got := f.logged(t, func() *rig.Response { return f.Do(t, r.request) })
	code, changed := f.codes[r.name]
	if changed {
		r.code, r.question = code, ""
	}
	var asked []string
	for _, call := range f.PDP.Calls()[before:] {
		q, _ := authzen.ParseQuestion([]byte(call.Body))
		asked = append(asked, string(q))
	}
	if text := strings.Join(asked, "\n"); text != r.question {
		t.Errorf("asked %s\n want %s", text, r.question)
	}
	name, value, _ := strings.Cut(r.header, ": ")
	if !strings.HasPrefix(got.Header.Get(name), value) || len(got.Header.Values(name)) > 1 {
		t.Errorf("no single %s in %v", r.header, got.Header)
	}
	switch {
	case r.code.Status() == http.StatusOK:
		seen := got.Passed(t)
		if path, _, _ := strings.Cut(r.request.Target, "?"); !changed && !strings.HasPrefix(seen.Target, path) || seen.Body != r.request.Body || seen.Header.Get("X-Original-URL") != "" {
			t.Errorf("the app got %s with %d bytes and %v", seen.Target, len(seen.Body), seen.Header)
		}
	case got.Code() != r.code:
		t.Errorf("want %s, got %s", r.code, got)
	case name == "Location":
		got.Stopped(t, http.StatusFound)
	default:
		if got.Stopped(t, f.status(r.code.Status())); r.request.Method != http.MethodHead && !strings.Contains(got.Body, string(r.code)) {
			t.Errorf("the body lacks the code: %s", got)
		}
	}
}

// forge shows that the app gets the identity that the rules set, or no request.
func (f frontEnd) forge(t *testing.T) {
	alice := f.Bearer(t, "alice")
	for target, want := range map[string][]string{"/documents/7": {"alice"}, "/public/a": nil} {
		for _, forged := range [][]string{
			nil, {"X-User: forged"}, {"x-user: forged", "X-USER: forged"}, {"X_User: forged"}, {"X.User: forged"}, {"X-Role: forged"}, {"x_role: forged"},
		} {
			got := f.Get(t, target, append(forged, alice)...)
			if got.Seen == nil && forged != nil && got.Code() == pep.BadRequest {
				continue
			}
			var identity []string
			for name, values := range got.Passed(t).Header {
				if spelled := strings.NewReplacer("_", "-", ".", "-").Replace(strings.ToLower(name)); spelled == "x-user" || spelled == "x-role" {
					identity = append(identity, values...)
				}
			}
			if identity = slices.DeleteFunc(identity, func(value string) bool { return value == "" }); !slices.Equal(identity, want) {
				t.Errorf("%s with %q: the app got %q", target, forged, identity)
			}
		}
	}
}

// dropByConnection shows that a client cannot have a proxy drop our header as hop-by-hop.
func (f frontEnd) dropByConnection(t *testing.T) {
	for _, headers := range [][]string{{"Connection: X-User"}, {"Connection: Upgrade, X-User", "Upgrade: websocket"}} {
		got := f.logged(t, func() *rig.Response { return f.Get(t, "/documents/7", append(headers, f.Bearer(t, "alice"))...) })
		if got.Seen == nil && got.Code() == pep.BadRequest {
			continue
		}
		if seen := got.Passed(t).Header; seen.Get("X-User") != "alice" || strings.Contains(strings.ToLower(seen.Get("Connection")), "x-user") {
			t.Errorf("with %q the app got %v", headers, seen)
		}
	}
}

func TestExplainReadsTheTableAsTheProxiesDo(t *testing.T) {
	t.Parallel()
	s := site(t, nil)
	env := rig.Env{"PEP_RULES": filepath.Join(s.Dir, "rules.yaml"), "PEP_PDP_URL": s.PDP.URL, "PEP_PDP_TIMEOUT": "1m"}
	for _, r := range rows(t, s) {
		args := []string{"explain", "--json", "--ask", r.request.Method, "http://" + r.request.Host + r.request.Target}
		for _, header := range r.request.Headers {
			args = append(args, "-H", header)
		}
		if r.request.Body != "" {
			args = append(args, "--data", r.request.Body)
		}
		result := rig.Command{Args: args, Env: env}.Run(t)
		var got struct {
			Code        pep.Code
			Evaluations []struct{ Request json.RawMessage }
		}
		if err := json.Unmarshal([]byte(result.Stdout), &got); err != nil {
			t.Fatalf("%s: %v; %s", r.name, err, result.Stderr)
		}
		var asked authzen.Question
		for _, evaluation := range got.Evaluations {
			q, _ := authzen.ParseQuestion(evaluation.Request)
			asked += q
		}
		if got.Code != r.code || string(asked) != r.question {
			t.Errorf("%s: got %s %s\nwant %s %s", r.name, got.Code, asked, r.code, r.question)
		}
	}
}

func TestEnvoyOverGRPC(t *testing.T) {
	t.Parallel()
	frontEnd{Stack: site(t, nil).Behind(t, rig.EnvoyOptions{Bare: true}), status: same, down: 503}.run(t)
}

func TestEnvoyOverExtProc(t *testing.T) {
	t.Parallel()
	frontEnd{Stack: site(t, nil).Behind(t, rig.EnvoyOptions{Bare: true, ExtProc: true}), status: same, down: 503}.run(t)
}

func TestEnvoyOverHTTP(t *testing.T) {
	t.Parallel()
	frontEnd{
		Stack: behindEnvoyHTTP(t, forwardAuthSite(t, "envoy")), down: 503,
		status: func(status int) int { return cmp.Or(map[int]int{500: 403, 503: 403}[status], status) },
		codes:  map[string]pep.Code{"encoded dots": pep.Unauthenticated}, // it resolves them, for the app too
	}.run(t)
}

func TestEnvoyOverHTTPNeverFailsOpen(t *testing.T) {
	t.Parallel()
	s := behindEnvoyHTTP(t, forwardAuthSite(t, "envoy"), "failure_mode_allow: false", "failure_mode_allow: true", "timeout: 2s", "timeout: 4s")
	alice := s.Bearer(t, "alice")
	expect := func(got *rig.Response, code pep.Code) {
		t.Helper()
		if got.Stopped(t, 403).Code() != code {
			t.Errorf("want %s, got %s", code, got)
		}
	}
	// This path is not buffered, and the marker that would say so is the client's.
	expect(s.Post(t, "/unbuffered", "application/json", `{"id":"9"}`, alice, "X-Envoy-Auth-Partial-Body: false"), pep.Misconfigured)
	s.Do(t, rig.Request{Target: "/admin", Host: "a:1@b"}).Refused(t, pep.BadRequest)
	if line := s.Logged(t, s.Get(t, "/%")); line.Code != pep.BadRequest || line.Error == "" {
		t.Errorf("logged %s", line.Text)
	}
	s.PDP.Decide(func(authzen.Request) rig.Decision {
		<-t.Context().Done()
		return rig.Decision{Permit: true}
	})
	expect(s.Get(t, "/documents/7", alice), pep.PDPUnavailable)
}

func TestACheckThatNoProxySendsHasItsLineToo(t *testing.T) {
	t.Parallel()
	const described = "GET / HTTP/1.1\r\nX-Forwarded-Method: GET\r\nX-Forwarded-Proto: http\r\nX-Forwarded-Host: docs.test\r\n"
	for _, mode := range []string{"enforce", "shadow"} {
		s := site(t, rig.Env{"PEP_HTTP_ADDR": "127.0.0.1:0", "PEP_HTTP_STYLE": "forwarded", "PEP_MODE": mode})
		checks := []struct {
			text, logged string
			code         pep.Code
		}{
			{described + "X-Forwarded-Uri: /documents/7\r\nConnection: x-user\r\n" + s.Bearer(t, "alice") + "\r\n\r\n", "Connection header", pep.BadRequest},
			{described + "\r\n", "exactly one X-Forwarded-Uri", pep.Misconfigured},
			{described + "X-Forwarded-Uri: /public/a\r\nContent-Length: x\r\n\r\n", "well-formed", pep.BadRequest},
			{described + "A: " + strings.Repeat("x", 1<<20) + "\r\n\r\n", "larger than 1 MiB", pep.TooLarge},
		}
		for i, c := range checks {
			got := rig.Client{Addr: s.Server.HTTP, App: s.App}.Raw(t, c.text).Refused(t, c.code)
			line := s.Logged(t, got)
			if line.Code != c.code || line.Status != got.Status || !line.Enforced || !strings.Contains(line.Error, c.logged) || len(s.Server.Log(t, 1)) != i+1 {
				t.Errorf("%s: for %s the log has %s", mode, got, line.Text)
			}
			if strings.Contains(got.Body, "PEP_") {
				t.Errorf("the caller is told of a setting: %s", got)
			}
		}

		garbage, response := new(emptypb.Empty), new(authv3.CheckResponse)
		garbage.ProtoReflect().SetUnknown([]byte("\x0a\x7f"))
		rig.Must(t, dial(t, s.Server.GRPC).Invoke(t.Context(), authv3.Authorization_Check_FullMethodName, garbage, response))
		line := s.Server.Log(t, len(checks)+1)[len(checks)]
		if denied := response.GetDeniedResponse(); line.Code != pep.BadRequest || line.Status != int(denied.GetStatus().GetCode()) || !strings.Contains(denied.GetBody(), line.RequestID) {
			t.Errorf("%s: for %v the log has %s", mode, response, line.Text)
		}
	}
}

func TestEnvoyOverHTTPAddsResponseHeaders(t *testing.T) {
	t.Parallel()
	s := behindEnvoyHTTP(t, forwardAuthSite(t, "envoy"), "dynamic_metadata_from_headers", "allowed_client_headers_on_success", "exact: x-authzen-code", "exact: x-note")
	s.Write(t, "rules.yaml", `{version: 1, rules: [{match: {path: /}, access: public, response_headers: {x-note: checked}}]}`)
	awaitLog(t, s.Server, "reloaded the rules")
	if got := s.Get(t, "/"); got.Header.Get("X-Note") != "checked" || got.Passed(t).Header.Get("X-Note") != "" {
		t.Errorf("the client got %v, and the app %v", got.Header, got.Seen)
	}
}
