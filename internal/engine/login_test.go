package engine_test

import (
	"crypto/rand"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/authzen-pep/authzen-pep/e2e/rig"
	"github.com/authzen-pep/authzen-pep/internal/engine"
	"github.com/authzen-pep/authzen-pep/internal/engine/proxy"
	"github.com/authzen-pep/authzen-pep/internal/observe/telemetry"
	"github.com/authzen-pep/authzen-pep/internal/sandbox/issuer"
	"github.com/authzen-pep/authzen-pep/pep"
)

const wantsPage = "accept: text/html"

// newLoginPipeline has a login source beside the jwt source, at whose issuer alice is logged in.
func newLoginPipeline(t testing.TB, rules string, options engine.Options, settings ...string) *pipeline {
	t.Helper()
	dir := t.TempDir()
	p := newPipelineWith(t, fmt.Sprintf(`{login: {issuer: "{{issuer}}", client_id: app, client_secret_file: %q, key_file: %q, url: "https://docs.test", %s}}`,
		rig.WriteFile(t, dir, "secret", issuer.ClientSecret), rig.WriteFile(t, dir, "key", rand.Text()+rand.Text()), strings.Join(settings, ", ")), rules, options)
	p.issuer.OnLogin(func(url.Values) (map[string]any, string) { return map[string]any{"sub": "alice"}, "" })
	return p
}

func cookieOf(verdict pep.Verdict) string {
	cookie, _, _ := strings.Cut(verdict.Reply.Headers.Get("set-cookie"), ";")
	return "cookie: " + cookie
}

// callback returns the request with which a browser comes back from this redirect.
func (p *pipeline) callback(redirect pep.Verdict) *pep.Request {
	answer := httptest.NewRecorder()
	p.issuer.ServeHTTP(answer, httptest.NewRequest(http.MethodGet, redirect.Location, nil))
	return p.request("GET "+strings.TrimPrefix(answer.Header().Get("Location"), "https://docs.test"), "", cookieOf(redirect))
}

// logIn returns the header line with alice's session.
func (p *pipeline) logIn(target string) string {
	verdict := p.want("refuse answered", p.callback(p.want("refuse unauthenticated", p.request("GET "+target, "", wantsPage))))
	if verdict.Subject != "alice" || verdict.Reply.Headers.Get("cache-control") != "no-store" {
		p.t.Errorf("the callback gives %+v and %+v", verdict, verdict.Reply)
	}
	return cookieOf(verdict)
}

const memberRules = "rules: [{match: {path: /a}, access: authenticated}]"

func TestAPolledLoginNeverWaitsAndSpendsNoCode(t *testing.T) {
	p := newLoginPipeline(t, memberRules, engine.Options{})
	waits := func(request *pep.Request) pep.Verdict {
		c := p.Begin(&proxy.Call{Request: *request})
		step(t, c, c.Poll, engine.MustWait)
		return step(t, c, c.Run, engine.Done)
	}
	redirect := waits(p.request("GET /a", "", wantsPage)) // It needs the discovery document.
	c := p.Begin(&proxy.Call{Request: *p.request("GET /a", "", cookieOf(waits(p.callback(redirect))))})
	if verdict := step(t, c, c.Poll, engine.Done); !verdict.Pass || verdict.Subject != "alice" {
		t.Errorf("got %+v", verdict)
	}
}

func TestLoginWithoutItsIssuer(t *testing.T) {
	p := newLoginPipeline(t, memberRules, engine.Options{})
	p.issuer.Close()
	p.want("refuse identity_unavailable", p.request("GET /a", "", wantsPage))
	p.want("refuse unauthenticated", p.request("GET /a", ""))
	if verdict := p.want("refuse identity_unavailable", p.request("GET /.authzen/logout", "")); cookieOf(verdict) != "cookie: __Host-authzen-login=" {
		t.Errorf("the logout gives %+v", verdict.Reply)
	}
	if r := p.record(p.request("GET /a", "", wantsPage)); r.Code != pep.Unauthenticated || r.Status != http.StatusFound {
		t.Errorf("a trial gives %+v", r)
	}
}

func TestLoginURLComesBeforeTheIssuer(t *testing.T) {
	p := newLoginPipeline(t, "login_url: /welcome\n"+memberRules, engine.Options{})
	if verdict := p.want("refuse unauthenticated", p.request("GET /a", "", wantsPage)); verdict.Location != "/welcome" {
		t.Errorf("got %+v", verdict)
	}
}

func TestTheAppKeepsItsOwnCookies(t *testing.T) {
	p := newLoginPipeline(t, `
rules:
- {match: {path: /a}, access: authenticated}
- {match: {path: /none}, access: authenticated, remove_headers: [cookie]}`, engine.Options{})
	session := p.logIn("/a")
	for _, c := range []struct{ target, others, want string }{
		{"/a", "; a=b;c=\"d\"", `a=b;c="d"`},
		{"/a", "", "removed"},
		{"/none", "; a=b", "removed"},
		{"/a", "; a=\xe9", ""},
		{"/a", "; a=" + strings.Repeat("b", 17<<10), ""},
	} {
		request := p.request("GET "+c.target, "", session+c.others)
		verdict := p.want("pass authenticated", request)
		got := verdict.Set.Get("cookie")
		if slices.Contains(verdict.Remove, "cookie") {
			got += "removed"
		}
		if got != c.want || "cookie: "+request.Headers.Get("cookie") != session+c.others {
			t.Errorf("%s with %.20q gives %.40q, or has changed the request", c.target, c.others, got)
		}
	}
}

func TestShadowModeRenewsNoSession(t *testing.T) {
	p := newLoginPipeline(t, "rules: [{match: {path: /a}, access: authenticated}, {match: {path: /tried}, mode: shadow}]", engine.Options{}, "session: 1s")
	var session string
	rig.Eventually(t, "a session in its second half", func() bool {
		switch verdict := p.Check(t.Context(), p.request("GET /a", "", wantsPage, session)); verdict.Code {
		case pep.Unauthenticated:
			session = cookieOf(p.Check(t.Context(), p.callback(verdict)))
		case pep.Answered:
			return p.Check(t.Context(), p.request("GET /tried", "", wantsPage, session)).Code == pep.Permitted
		default:
		}
		return false
	})
}

func TestALookupNeverSendsTheLoginsCookie(t *testing.T) {
	app := newService(t)
	p := newLoginPipeline(t, strings.Replace(lookedUpHit, "{{url}}", app.URL, 1)+"\n      cookies: [__Host-authzen-login, own]", engine.Options{})
	p.want("pass permitted", p.request("GET /documents/7", "", p.logIn("/documents/7")+"; own=1"))
	if sent := app.calls[0].Header.Get("Cookie"); sent != "own=1" {
		t.Errorf("the lookup sent %q", sent)
	}
}

const lookedUpHit = `
rules:
- match: {methods: [GET], path: "/documents/{id}"}
  evaluation: {action: {name: can_read}, resource: {type: document, id: $lookup.document.page}}
  headers: {x-user: $token.sub}
  lookup:
    document:
      url: "{{url}}/documents/{id}"
      path_params: {id: $request.path_params.id}
      ttl: 1h`

// BenchmarkLoginHit is [BenchmarkCacheHit] with a known cookie, beside the same hit with a known token.
func BenchmarkLoginHit(b *testing.B) {
	const plain = `
rules:
- match: {methods: [GET], path: "/documents/{id}"}
  evaluation: {action: {name: can_read}, resource: {type: document, id: $request.path_params.id}}
  headers: {x-user: $token.sub}`
	log, _ := openLog(b)
	meters, err := telemetry.New(b.Context(), "", nil)
	rig.Must(b, err)
	options := engine.Options{Log: log, Telemetry: meters}
	run := func(name string, p *pipeline, user string, headers ...string) {
		request := p.request("GET /documents/7", user, append(headers, "x-request-id: 1", "accept: */*", "user-agent: bench")...)
		p.want("pass permitted", request)
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			call := new(proxy.Call)
			for b.Loop() {
				call.Request = *request // A check takes the cookie out of its call.
				if verdict := p.Decide(b.Context(), call); !verdict.Pass || verdict.Cache != "hit" {
					b.Fatalf("got %+v", verdict)
				}
			}
		})
	}
	run("token", newPipeline(b, plain, options), "alice")
	p := newLoginPipeline(b, plain, options)
	run("cookie", p, "", p.logIn("/documents/7")+"; theme=dark")
	p = newLoginPipeline(b, strings.Replace(lookedUpHit, "{{url}}", newService(b).URL, 1), options)
	run("cookie and lookup", p, "", p.logIn("/documents/7")+"; theme=dark")
}
