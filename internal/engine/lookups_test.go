package engine_test

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/authzen-pep/authzen-pep/e2e/rig"
	"github.com/authzen-pep/authzen-pep/internal/apps"
	"github.com/authzen-pep/authzen-pep/internal/apps/tenant"
	"github.com/authzen-pep/authzen-pep/internal/engine"
	"github.com/authzen-pep/authzen-pep/internal/engine/lookup"
	"github.com/authzen-pep/authzen-pep/internal/engine/proxy"
	"github.com/authzen-pep/authzen-pep/internal/lib/limit"
	"github.com/authzen-pep/authzen-pep/pep"
)

// service answers lookups with the last segment of the path as the page, unless it is told otherwise.
type service struct {
	*httptest.Server
	mu      sync.Mutex
	calls   []*http.Request
	bodies  []string
	handler http.HandlerFunc
}

func newService(t testing.TB) *service {
	s := &service{}
	s.answer(func(w http.ResponseWriter, r *http.Request) {
		fmt.Fprintf(w, `{"page": %q, "owner": "alice"}`, r.URL.Path[strings.LastIndex(r.URL.Path, "/")+1:])
	})
	s.Server = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		s.mu.Lock()
		s.calls, s.bodies = append(s.calls, r), append(s.bodies, string(body))
		handler := s.handler
		s.mu.Unlock()
		handler(w, r)
	}))
	t.Cleanup(s.Close)
	return s
}

func (s *service) answer(handler http.HandlerFunc) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.handler = handler
}

func (s *service) targets() (targets []string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, r := range s.calls {
		targets = append(targets, r.RequestURI)
	}
	return targets
}

func (s *service) wantCalls(t *testing.T, want ...string) {
	t.Helper()
	if got := s.targets(); !slices.Equal(got, want) {
		t.Errorf("the service got %q; want %q", got, want)
	}
}

// withService returns a pipeline whose rules have the service's URL in place of SERVICE.
func withService(t testing.TB, rules string, options engine.Options) (*pipeline, *service, *lookup.Client) {
	s := newService(t)
	options.Lookups = lookup.New(nil, nil)
	t.Cleanup(options.Lookups.Close)
	return newPipeline(t, strings.ReplaceAll(rules, "SERVICE", s.URL), options), s, options.Lookups
}

const revisionRules = `
defaults:
  lookup:
    revision: {url: "SERVICE/revisions/{id}", path_params: {id: $request.query.id}}
rules:
  - {match: {path: /plain}}
  - match: {path: /page}
    require: [request.query.?bad.orValue('') == '']
    on_pdp_error: pass
    evaluation: {resource: {type: page, id: $lookup.revision.page}}
    cache: {stale: 1h}
  - match: {path: /either}
    evaluation: {resource: {type: page, id: "$has(request.query.title) ? request.query.title : lookup.revision.page"}}
  - match: {path: /mine}
    access: authenticated
    require: [lookup.revision != null && lookup.revision.owner == token.sub, "!has(request.query.bad)"]
  - match: {path: /fresh}
    cache: false
    evaluation: {resource: {type: page, id: $lookup.revision.page}, context: {owner: $lookup.revision.owner}}
    headers: {x-page: $lookup.revision.page}
`

func TestALookupGivesTheQuestionItsResource(t *testing.T) {
	p, s, _ := withService(t, revisionRules, engine.Options{})
	request := p.request("GET /page?id=7", "alice", "x-request-id: r-1")
	request.TraceParent = "00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01"
	p.want("pass permitted", request)
	p.want("refuse denied", p.request("GET /page?id=7", "bob"))
	s.wantCalls(t, "/revisions/7")
	if got := p.pdp.Questions(t)[0].Resource.ID; got != "7" {
		t.Errorf("the PDP was asked about %v", got)
	}
	if sent := s.calls[0].Header; sent.Get("traceparent") != request.TraceParent || sent.Get("x-request-id") != "r-1" || sent.Get("authorization") != "" {
		t.Errorf("the service got the headers %v", sent)
	}
}

func TestALookupRunsOnlyIfItIsReadAndAfterTheOtherConditions(t *testing.T) {
	p, s, _ := withService(t, revisionRules, engine.Options{})
	p.want("pass permitted", p.request("GET /plain?id=1", "alice"))
	p.want("pass permitted", p.request("GET /either?id=1&title=Home", "alice"))
	p.want("refuse unauthenticated", p.request("GET /page?id=1", ""))
	p.want("refuse requirement_failed", p.request("GET /page?id=1&bad=1", "alice"))
	p.want("refuse requirement_failed", p.request("GET /mine?id=1&bad=1", "alice"))
	s.wantCalls(t)
	p.want("pass authenticated", p.request("GET /mine?id=1", "alice"))
	p.want("refuse requirement_failed", p.request("GET /mine?id=1", "bob"))
	s.wantCalls(t, "/revisions/1")
}

func TestALookupThatAnotherRulesOutIsNotMade(t *testing.T) {
	for condition, want := range map[string]string{
		"lookup.a.owner == token.sub || lookup.b.owner == token.sub": "pass authenticated",
		"lookup.a.owner != token.sub && lookup.b.owner == token.sub": "refuse requirement_failed",
		"has(lookup.a.page) ? true : lookup.b.page == 'b'":           "pass authenticated",
		"lookup.?a.orValue(lookup.b).page == 'a'":                    "pass authenticated",
	} {
		p, s, _ := withService(t, fmt.Sprintf(`
rules: [{match: {path: /a}, access: authenticated, lookup: {a: {url: SERVICE/a, ttl: 0}, b: {url: SERVICE/b}}, require: [%q]}]
`, condition), engine.Options{})
		p.want(want, p.request("GET /a", "alice"))
		s.wantCalls(t, "/a")
	}
}

func TestNoExpressionAbsorbsALookupThatFails(t *testing.T) {
	for _, holds := range []string{
		"lookup.a.ok || true", "!(lookup.a.ok && false)", "!has(lookup.a)", "!has(lookup.a.banned)",
		"lookup.?a.?ok.orValue(true)", "lookup[?'a'].orValue(true) == true", "[1, 2].exists(n, n == 2 || lookup.a.ok)",
	} {
		for _, use := range []string{"require: [%q]", `evaluation: {context: {ok: "$%s"}}`, `headers: {x-ok: "$%s"}`} {
			p, s, _ := withService(t, `
rules: [{match: {path: /a}, on_pdp_error: pass, lookup: {a: {url: SERVICE/a}}, `+fmt.Sprintf(use, holds)+`}]
`, engine.Options{})
			s.answer(func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusBadGateway) })
			p.want("refuse lookup_unavailable", p.request("GET /a", "alice"))
		}
	}
}

func TestALookupWithoutALifeIsMadeOnceForEachRequest(t *testing.T) {
	p, s, _ := withService(t, revisionRules, engine.Options{})
	for range 2 {
		if got := p.want("pass permitted", p.request("GET /fresh?id=7", "alice")).Set.Get("x-page"); got != "7" {
			t.Errorf("x-page is %q", got)
		}
	}
	s.wantCalls(t, "/revisions/7", "/revisions/7")
}

func TestALookupEscapesItsValuesOrRefusesThem(t *testing.T) {
	p, s, _ := withService(t, revisionRules, engine.Options{})
	for _, id := range []string{"", ".", "..", "a%2Fb", "a%5Cb", "%2E%2E", "..%3Bx", "%2F"} {
		p.want("refuse mapping_error", p.request("GET /page?id="+id, "alice"))
	}
	p.want("refuse mapping_error", p.request("GET /page", "alice"))
	p.want("refuse too_large", p.request("GET /page?id="+strings.Repeat("%C3%A9", 1500), "alice"))
	s.wantCalls(t)
	p.want("pass permitted", p.request("GET /page?id=a%3Fb%23c+%252F%40%26%C3%A9", "alice"))
	s.wantCalls(t, "/revisions/a%3Fb%23c%20%252F%40%26%C3%A9")
}

func TestAValueStaysEscapedInAURLThatIsNot(t *testing.T) {
	p, s, _ := withService(t, `
rules:
  - match: {path: /a}
    lookup: {a: {url: "SERVICE/bücher/a%2Fb/{id}?fields=größe|id", path_params: {id: $request.query.id}}}
    require: [lookup.a != null]
`, engine.Options{})
	p.want("pass permitted", p.request("GET /a?id=7%3Bv%3D2", "alice"))
	s.wantCalls(t, "/b%C3%BCcher/a%2Fb/7%3Bv%3D2?fields=gr%C3%B6%C3%9Fe%7Cid")
}

func TestALookupThatFailsIsNeverExcusedOrCached(t *testing.T) {
	p, s, _ := withService(t, revisionRules, engine.Options{})
	reply := func(status int, body string) http.HandlerFunc {
		return func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("location", "/elsewhere")
			w.WriteHeader(status)
			_, _ = io.WriteString(w, body)
		}
	}
	const good = `{"page": "Home"}`
	failures := []http.HandlerFunc{
		reply(500, good), reply(403, good), reply(401, good), reply(410, good), reply(302, good), reply(307, good), reply(204, ""),
		reply(200, "<html>"), reply(200, good+good), reply(200, `{"page": "Home", "page": "Salaries"}`),
		reply(200, `{"page": "`+strings.Repeat("a", 300<<10)+`"}`), reply(200, `{"page": "Home", "x": [`+strings.Repeat("{},", 50_000)+`{}]}`),
		func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) },
	}
	for _, failure := range failures {
		s.answer(failure)
		if verdict := p.want("refuse lookup_unavailable", p.request("GET /page?id=7", "alice")); verdict.Reply.Status != 503 {
			t.Errorf("the status is %d", verdict.Reply.Status)
		}
	}
	if slices.Contains(s.targets(), "/elsewhere") || len(p.pdp.Calls()) > 0 {
		t.Errorf("the service got %q, and the PDP %d calls", s.targets(), len(p.pdp.Calls()))
	}
	s.answer(reply(200, "\uFEFF"+good+"\r\n"))
	p.want("pass permitted", p.request("GET /page?id=7", "alice"))

	s.answer(reply(404, "<html>"))
	p.want("refuse mapping_error", p.request("GET /page?id=8", "alice"))
	p.want("refuse requirement_failed", p.request("GET /mine?id=8", "alice"))
}

// hang makes the service wait until the returned function is called.
func (s *service) hang(t *testing.T) (release func()) {
	released, usual := make(chan struct{}), s.handler
	s.answer(func(w http.ResponseWriter, r *http.Request) {
		if strings.Contains(r.URL.Path, "slow") {
			<-released
		}
		usual(w, r)
	})
	release = sync.OnceFunc(func() { close(released) })
	t.Cleanup(release)
	return release
}

func waitUntil(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for end := time.Now().Add(rig.Patience); !holds(); time.Sleep(time.Millisecond) {
		if time.Now().After(end) {
			t.Fatal("it never happened that " + what)
		}
	}
}

func TestEqualLookupsShareACallThatOutlivesADeadline(t *testing.T) {
	waiting := limit.New(proxy.MaxWaiting)
	p, s, _ := withService(t, revisionRules, engine.Options{Limiter: waiting})
	p.want("pass permitted", p.request("GET /plain", "alice")) // This fetches the issuer's keys.
	release := s.hang(t)
	var checks sync.WaitGroup
	for range 10 {
		request := p.request("GET /page?id=slow", "alice")
		checks.Go(func() { p.want("pass permitted", request) })
	}
	waitUntil(t, "all checks wait", func() bool { return waiting.Taken() == 10 })
	ctx, cancel := context.WithTimeout(t.Context(), 20*time.Millisecond)
	defer cancel()
	if verdict := p.Check(ctx, p.request("GET /page?id=slow", "alice")); verdict.Pass || verdict.Code != pep.LookupUnavailable {
		t.Errorf("at its deadline a check got %s", verdict.Code)
	}
	release()
	checks.Wait()
	s.wantCalls(t, "/revisions/slow")
}

func TestOneCallersSlowLookupsLeaveRoomForOthers(t *testing.T) {
	waiting := limit.New(proxy.MaxWaiting)
	p, s, _ := withService(t, revisionRules, engine.Options{Limiter: waiting})
	p.want("pass permitted", p.request("GET /plain", "alice"))
	release := s.hang(t)
	var checks sync.WaitGroup
	for i := range 100 {
		request := p.request(fmt.Sprint("GET /page?id=slow", i), "bob")
		checks.Go(func() { p.Check(t.Context(), request) })
	}
	waitUntil(t, "all checks wait", func() bool { return waiting.Taken() == 100 })
	p.want("pass permitted", p.request("GET /page?id=7", "alice"))
	if calls := len(s.targets()); calls > 34 {
		t.Errorf("one caller has %d calls under way", calls-1)
	}
	release()
	checks.Wait()
}

func TestAPurgeDropsRepliesAlsoWhileTheyAreOnTheirWay(t *testing.T) {
	p, s, client := withService(t, revisionRules, engine.Options{})
	p.want("pass permitted", p.request("GET /page?id=7", "alice"))
	release := s.hang(t)
	var checks sync.WaitGroup
	request := p.request("GET /page?id=slow", "alice")
	checks.Go(func() { p.want("pass permitted", request) })
	waitUntil(t, "the call arrives", func() bool { return len(s.targets()) == 2 })
	if purged := client.Purge(); purged != 1 {
		t.Errorf("%d replies were purged", purged)
	}
	release()
	checks.Wait()
	p.want("pass permitted", p.request("GET /page?id=7", "alice"))
	p.want("pass permitted", p.request("GET /page?id=slow", "alice"))
	s.wantCalls(t, "/revisions/7", "/revisions/slow", "/revisions/7", "/revisions/slow")
}

func TestAPolledCheckNeverWaitsForALookup(t *testing.T) {
	p, s, _ := withService(t, revisionRules, engine.Options{})
	p.want("pass permitted", p.request("GET /plain", "alice"))
	request := p.request("GET /mine?id=7", "alice")
	p.want("pass permitted", &pep.Request{Method: "GET", Host: "docs.test", Target: "/plain", Headers: request.Headers})
	c := p.Begin(&proxy.Call{Request: *request})
	step(t, c, c.Poll, engine.MustWait)
	s.wantCalls(t)
	step(t, c, c.Run, engine.Done)
	c = p.Begin(&proxy.Call{Request: *request})
	if verdict := step(t, c, c.Poll, engine.Done); !verdict.Pass {
		t.Errorf("with the reply in the cache, a poll got %s", verdict.Code)
	}
}

func TestTheCallersCredentialsJoinTheKeyOfALookup(t *testing.T) {
	secret := rig.WriteFile(t, t.TempDir(), "token", "\uFEFFs3cret\r\n")
	p, s, _ := withService(t, fmt.Sprintf(`
rules:
  - match: {path: /a}
    access: public
    lookup:
      me: {url: "SERVICE/me?format=json", cookies: [session], headers: [x-key], token_file: %q, query: {absent: $request.query.?q, n: 2}}
    headers: {x-owner: $lookup.me.owner}
`, secret), engine.Options{})
	for _, headers := range [][]string{
		{"cookie: other=1; session=a"}, {"cookie: other=2; session=a"}, {"cookie: session=b"}, {"cookie: session=b", "x-key: k"},
	} {
		p.want("pass public", p.request("GET /a", "", headers...))
	}
	p.want("refuse ambiguous_request", p.request("GET /a", "", "cookie: session=a; session=b"))
	var got []string
	for _, r := range s.calls {
		got = append(got, strings.Join([]string{r.RequestURI, r.Header.Get("authorization"), r.Header.Get("cookie"), r.Header.Get("x-key")}, "|"))
	}
	const start = "/me?format=json&n=2|Bearer s3cret|"
	if want := []string{start + "session=a|", start + "session=b|", start + "session=b|k"}; !slices.Equal(got, want) {
		t.Errorf("the service got %q; want %q", got, want)
	}
}

func TestLookupsReadOneAnotherAndFeedHeaders(t *testing.T) {
	p, s, _ := withService(t, `
defaults:
  lookup:
    user: {url: "SERVICE/users/{id}", path_params: {id: $token.sub}}
    team: {url: "SERVICE/teams", form: {member: $lookup.user.page, note: a&b}}
    graph: {url: "SERVICE/graph", body: {ids: [$lookup.team.page]}}
  headers: {x-team: $lookup.graph.page}
rules:
  - {match: {path: /open}, access: public}
  - {match: {path: /a}}
`, engine.Options{})
	if verdict := p.want("pass public", p.request("GET /open", "alice", "x-team: forged")); len(verdict.Set) > 0 || !slices.Contains(verdict.Remove, "x-team") {
		t.Errorf("a public request got %v", verdict.Set)
	}
	s.wantCalls(t)
	if got := p.want("pass permitted", p.request("GET /a", "alice")).Set.Get("x-team"); got != "graph" {
		t.Errorf("x-team is %q", got)
	}
	s.wantCalls(t, "/users/alice", "/teams", "/graph")
	if want := []string{"", "member=alice&note=a%26b", `{"ids":["teams"]}`}; !slices.Equal(s.bodies, want) || s.calls[2].Method != "POST" {
		t.Errorf("the bodies are %q; want %q", s.bodies, want)
	}
}

func TestEachReadingOfARequestMakesItsOwnLookups(t *testing.T) {
	p, s, _ := withService(t, `
app: {method_override: both}
rules:
  - {match: {methods: [POST], path: /a}}
  - match: {methods: [DELETE], path: /a}
    access: authenticated
    lookup: {doc: {url: SERVICE/doc}}
    require: [lookup.doc.owner != token.sub]
`, engine.Options{})
	p.want("refuse requirement_failed", p.request("POST /a", "alice", "x-http-method-override: DELETE"))
	s.wantCalls(t, "/doc")
}

func TestALookupReadsTheArgumentsOfAToolAndOnlyForThatTool(t *testing.T) {
	p, s, _ := withService(t, `
rules:
  - match: {path: /mcp}
    lookup: {doc: {url: "SERVICE/docs/{id}", path_params: {id: $params.arguments.id}}}
    mcp:
      resource: https://docs.test/mcp
      tools: {read: {evaluation: {resource: {type: page, id: $lookup.doc.page}}}}
`, engine.Options{})
	for _, message := range []string{`"tools/list"`, `"tools/call","params":{"name":"other"}`, `"tools/call","params":{"name":"read","arguments":{"id":7}}`} {
		request := p.request("POST /mcp", "alice", "content-type: application/json")
		request.Body = []byte(`{"jsonrpc":"2.0","id":1,"method":` + message + `}`)
		if result := p.record(request); result.Code != pep.Permitted {
			t.Errorf("%s: got %s: %s", message, result.Code, result.Error)
		}
	}
	s.wantCalls(t, "/docs/7")
}

func TestShadowModePassesAFailedLookup(t *testing.T) {
	p, s, _ := withService(t, revisionRules, engine.Options{Shadow: true})
	s.Close()
	if verdict := p.want("pass lookup_unavailable", p.request("GET /fresh?id=7", "alice")); len(verdict.Set) > 0 {
		t.Errorf("the app got %v", verdict.Set)
	}
}

func TestAnUploadCannotChangeWhatIsLookedUp(t *testing.T) {
	p, s, _ := withService(t, `
rules:
  - match: {path: /upload}
    max_body: 100
    lookup: {folder: {url: "SERVICE/folders", query: {id: "$request.params.?folder.orValue('inbox')"}}}
    require: [lookup.folder.owner == token.sub]
`, engine.Options{})
	for folder, want := range map[string]pep.Code{"inbox": pep.Permitted, "other": pep.AmbiguousRequest} {
		call := &proxy.Call{Request: *p.request("POST /upload", "alice", "content-type: multipart/form-data; boundary=cut"), FetchesBody: true, StreamsBody: true}
		call.Request.BodyState = pep.BodyCut
		check := p.Begin(call)
		step(t, check, check.Run, engine.InspectsBody)
		check.Inspect(t.Context(), []byte("--cut\r\nContent-Disposition: form-data; name=folder\r\n\r\n"+folder+"\r\n--cut--\r\n"), true)
		if got := check.Verdict().Code; got != want {
			t.Errorf("an upload to %s got %s; want %s", folder, got, want)
		}
	}
	s.wantCalls(t, "/folders?id=inbox")
}

func TestATenantsLookupStaysWithinItsURLs(t *testing.T) {
	s, dir := newService(t), t.TempDir()
	policy, err := tenant.Load(rig.WriteFile(t, dir, "limits.yaml", fmt.Sprintf("version: 1\ndefaults: {hosts: [docs.test], urls: [%q]}", s.URL+"/shop")))
	rig.Must(t, err)
	load := func(lookup string) (*apps.Store, error) {
		return apps.Load(rig.WriteFile(t, dir, "rules.yaml", `
apiVersion: authzen-pep.github.io/v1alpha1
kind: AccessRules
metadata: {namespace: shop, name: docs}
spec:
  version: 1
  hosts: [docs.test]
  rules: [{match: {path: /a}, access: public, require: [lookup.a != null], lookup: {a: {`+strings.ReplaceAll(lookup, "SERVICE", s.URL)+`}}}]
`), apps.Options{Tenants: policy})
	}
	for lookup, want := range map[string]string{
		`url: SERVICE/hr`: "does not let the namespace shop call",
		`url: "SERVICE/{id}", path_params: {id: shop}`: "does not let the namespace shop call",
		`url: SERVICE/shop, ttl: 1h`:                   "use a time above",
		`url: SERVICE/shop, token_file: /etc/token`:    "cannot name a file",
		`url: SERVICE/shop, ca_file: ca.crt`:           "cannot name a file",
		`url: SERVICE/shop, form: {a: b}`:              `cannot have the key "form"`,
		`url: SERVICE/shop, body: {a: b}`:              `cannot have the key "body"`,
	} {
		if _, err := load(lookup); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v; want %q", lookup, err, want)
		}
	}
	store, err := load(`url: "SERVICE/shop/{id}", path_params: {id: $request.query.id}`)
	rig.Must(t, err)
	p := &pipeline{Engine: engine.New(engine.Options{Apps: store}), t: t}
	p.want("refuse mapping_error", p.request("GET /a?id=%252e%252e%252fhr", ""))
	p.want("pass public", p.request("GET /a?id=7", ""))
	s.wantCalls(t, "/shop/7")
}
