package forwardauth

import (
	"bufio"
	"context"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"github.com/authzen-pep/authzen-pep/internal/engine/proxy"
	"github.com/authzen-pep/authzen-pep/pep"
)

// recorder gives one verdict, and keeps what it was asked.
type recorder struct {
	verdict pep.Verdict
	asked   chan *pep.Request
	budget  time.Duration
}

func (r *recorder) Decide(ctx context.Context, call *proxy.Call) pep.Verdict {
	if call.Unreadable != nil {
		return call.Refuse(pep.Verdict{Code: proxy.RefusalOf(call.Unreadable).Code})
	}
	until, _ := ctx.Deadline()
	r.budget = until.Sub(call.Request.Time)
	r.asked <- new(call.Request)
	if r.verdict.Detail == "panic" {
		panic("on purpose")
	}
	if r.verdict.Pass {
		return r.verdict
	}
	return call.Refuse(r.verdict)
}

// exchange sends one check, whose lines end in \n here.
func exchange(t *testing.T, style Style, verdict pep.Verdict, check string) (status int, header http.Header, checker *recorder) {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	checker = &recorder{verdict: verdict, asked: make(chan *pep.Request, 1)}
	server := New(style, checker, func() int64 { return 4 }, slog.New(slog.DiscardHandler))
	go func() { _ = server.Serve(listener) }()
	defer server.Shutdown(t.Context())
	conn, err := net.Dial("tcp", listener.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	_, _ = io.WriteString(conn, strings.ReplaceAll(check, "\n", "\r\n"))
	response, err := http.ReadResponse(bufio.NewReader(conn), nil)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	return response.StatusCode, response.Header, checker
}

const (
	viaEnvoy     = "PUT /% HTTP/1.1\nhost: a:1@b\n"
	viaNginx     = "GET /auth HTTP/1.0\nHost: pep\nX-Original-Method: PUT\nX-Original-URL: https://a?#/%?u=http://b/\n"
	viaForwarded = "GET / HTTP/1.1\nHost: pep\nX-Forwarded-Method: PUT\nX-Forwarded-Uri: //%\nX-Forwarded-Proto: wss\nX-Forwarded-Host: a\n"
)

var checks = map[Style]string{Envoy: viaEnvoy + "\n", Nginx: viaNginx + "\n", Forwarded: viaForwarded + "\n"}

func TestOriginalRequest(t *testing.T) {
	forwarded := pep.Headers{{Name: "x-forwarded-proto", Value: "wss"}, {Name: "x-forwarded-host", Value: "a"}}
	for name, c := range map[string]struct {
		style Style
		check string
		want  pep.Request
	}{
		"Envoy's length says nothing": {Envoy, viaEnvoy + "content-length: 0\nx-original-url: /x\nx-forwarded-for: 192.0.2.9, 192.0.2.1\n\n", pep.Request{
			Scheme: "http", Host: "a:1@b", Target: "/%", Source: netip.MustParseAddr("192.0.2.1"),
			Headers: pep.Headers{{Name: "x-original-url", Value: "/x"}, {Name: "x-forwarded-for", Value: "192.0.2.9, 192.0.2.1"}},
		}},
		"Envoy's whole body": {Envoy, viaEnvoy + "x-envoy-auth-partial-body: false\ncontent-length: 4\n\nabcd", pep.Request{
			Scheme: "http", Host: "a:1@b", Target: "/%", Body: []byte("abcd"), BodyState: pep.BodyWhole, Headers: pep.Headers{{Name: "content-length", Value: "4"}},
		}},
		"a body without the marker, as over gRPC": {Envoy, viaEnvoy + "content-length: 1\n\na", pep.Request{
			Scheme: "http", Host: "a:1@b", Target: "/%", Body: []byte("a"), BodyState: pep.BodyWhole, Headers: pep.Headers{{Name: "content-length", Value: "1"}},
		}},
		"Envoy's cut body": {Envoy, viaEnvoy + "x-envoy-auth-partial-body: true\ncontent-length: 1\n\na", pep.Request{
			Scheme: "http", Host: "a:1@b", Target: "/%", Body: []byte("a"), BodyState: pep.BodyCut,
		}},
		"nginx announces a body that never comes": {Nginx, viaNginx + "Content-Length: 9\nX-Forwarded-Uri: /public\n\n", pep.Request{
			Scheme: "https", Host: "a?#", Target: "/%?u=http://b/", CannotRemove: true, BodyState: pep.BodyUnsent,
			Headers: pep.Headers{{Name: "x-forwarded-uri", Value: "/public"}},
		}},
		"forwarded without a body": {Forwarded, viaForwarded + "Content-Length: 0\n\n", pep.Request{
			Scheme: "https", Host: "a", Target: "//%", CannotRemove: true, Headers: forwarded,
		}},
		"forwarded with a body past the limit": {Forwarded, viaForwarded + "Transfer-Encoding: chunked\n\n5\nabcde\n0\n\n", pep.Request{
			Scheme: "https", Host: "a", Target: "//%", CannotRemove: true, Headers: forwarded, Body: []byte("abcd"), BodyState: pep.BodyCut,
		}},
	} {
		t.Run(name, func(t *testing.T) {
			status, _, checker := exchange(t, c.style, pep.Verdict{Pass: true}, c.check)
			if status != 200 {
				t.Fatalf("status %d", status)
			}
			c.want.Method = "PUT"
			if diff := cmp.Diff(&c.want, <-checker.asked, cmpopts.EquateEmpty(), cmpopts.EquateComparable(netip.Addr{}), cmpopts.IgnoreTypes(time.Time{})); diff != "" {
				t.Error(diff)
			}
		})
	}
}

func TestChecksThatCannotBeRead(t *testing.T) {
	for _, c := range []struct {
		style Style
		check string
		want  string
	}{
		{Nginx, checks[Forwarded], "misconfigured"},
		{Forwarded, checks[Nginx], "misconfigured"},
		{"", checks[Envoy], "misconfigured"},
		{Nginx, viaNginx + "X-Original-URL: http://a/public\n\n", "misconfigured"},
		{Nginx, "GET / HTTP/1.1\nX-Original-Method: GET\nX-Original-URL: /admin?http://a/public\n\n", "misconfigured"},
		{Forwarded, viaForwarded + "X-Forwarded-Method: GET\n\n", "misconfigured"},
		{Envoy, "PRI * HTTP/2.0\n\n", "bad_request"},
		{Envoy, viaEnvoy + "a: " + strings.Repeat("x", 1<<20) + "\n\n", "too_large"},
	} {
		status, header, checker := exchange(t, c.style, pep.Verdict{Pass: true}, c.check)
		if status < 400 || header.Get("X-Authzen-Code") != c.want || len(checker.asked) > 0 {
			t.Errorf("%s %.200q: %d %v", c.style, c.check, status, header)
		}
	}
}

func TestStatusSuitsTheProxy(t *testing.T) {
	for _, c := range []struct {
		verdict                 pep.Verdict
		envoy, nginx, forwarded int
	}{
		{pep.Verdict{Code: pep.Denied}, 403, 403, 403},
		{pep.Verdict{Code: pep.StepUp}, 401, 401, 401},
		{pep.Verdict{Code: pep.Unauthenticated, Location: "/login"}, 302, 401, 302},
		{pep.Verdict{Code: pep.TooLarge}, 413, 403, 413},
		{pep.Verdict{Code: pep.Misconfigured}, 403, 403, 500},
		{pep.Verdict{Code: pep.Overloaded}, 403, 403, 503},
	} {
		for style, want := range map[Style]int{Envoy: c.envoy, Nginx: c.nginx, Forwarded: c.forwarded} {
			status, header, _ := exchange(t, style, c.verdict, checks[style])
			if status != want || header.Get("X-Authzen-Code") != string(c.verdict.Code) || header.Get("Location") != c.verdict.Location {
				t.Errorf("%s %s: %d %v", style, c.verdict.Code, status, header)
			}
		}
	}
}

func TestNoRefusalHasAStatusThatTheProxyTakesForAPass(t *testing.T) {
	reply := &pep.Reply{Status: 200, Headers: pep.Headers{{Name: "content-type", Value: "text/plain"}}, Body: "no\r\nx-user: root"}
	for style, check := range checks {
		status, header, _ := exchange(t, style, pep.Verdict{Reply: reply}, check)
		if status != 403 || header.Get("Content-Type") != "text/plain" || header.Get("X-User") != "" {
			t.Errorf("%s: %d %v", style, status, header)
		}
	}
}

func TestAPanicIsARefusalAndNoBrokenConnection(t *testing.T) {
	status, header, _ := exchange(t, Envoy, pep.Verdict{Pass: true, Detail: "panic"}, checks[Envoy])
	if status != 403 || header.Get("X-Authzen-Code") != "misconfigured" {
		t.Errorf("%d %v", status, header)
	}
}

func TestHeadersOfAPass(t *testing.T) {
	verdict := pep.Verdict{
		Pass: true, Code: pep.Permitted, Set: pep.Headers{{Name: "x-user", Value: "alice"}}, Remove: []string{"x-role", "x-team"},
		Response: pep.Headers{{Name: "x-user", Value: "other"}, {Name: "x-role", Value: "other"}, {Name: "x-note", Value: "n"}},
	}
	for style, want := range map[Style]http.Header{
		Envoy:     {"X-Envoy-Auth-Headers-To-Remove": {"x-role,x-team"}},
		Forwarded: {"X-Role": {""}, "X-Team": {""}},
	} {
		want["X-User"], want["X-Note"], want["X-Authzen-Code"], want["Content-Length"] = []string{"alice"}, []string{"n"}, []string{"permitted"}, []string{"0"}
		if _, got, _ := exchange(t, style, verdict, checks[style]); !cmp.Equal(want, got) {
			t.Errorf("%s: %v", style, got)
		}
	}
}

func TestOnlyEnvoySetsTheDeadline(t *testing.T) {
	for style, want := range map[Style]time.Duration{Envoy: 180 * time.Millisecond, Nginx: 30 * time.Second, Forwarded: 30 * time.Second} {
		_, _, checker := exchange(t, style, pep.Verdict{}, strings.TrimSuffix(checks[style], "\n")+timeoutHeader+": 200\n\n")
		if <-checker.asked; checker.budget != want {
			t.Errorf("%s: %v", style, checker.budget)
		}
	}
}
