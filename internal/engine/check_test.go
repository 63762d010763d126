package engine_test

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/authzen-pep/authzen-pep/authzen"
	"github.com/authzen-pep/authzen-pep/cache"
	"github.com/authzen-pep/authzen-pep/e2e/rig"
	"github.com/authzen-pep/authzen-pep/internal/engine"
	"github.com/authzen-pep/authzen-pep/internal/engine/proxy"
	"github.com/authzen-pep/authzen-pep/internal/lib/limit"
	"github.com/authzen-pep/authzen-pep/internal/lib/panics"
	"github.com/authzen-pep/authzen-pep/internal/observe/telemetry"
	"github.com/authzen-pep/authzen-pep/pep"
)

const outcomeRules = `
defaults: {headers: {x-user: $token.sub}}
rules:
- {match: {path: /asked}}
- {match: {path: /public}, access: public}
- {match: {path: /local}, access: public, require: ["request.host == 'localhost'"]}
- {match: {path: /member}, access: authenticated}
- {match: {path: /shut}, access: deny}
- {match: {path: /anonymous}, anonymous: true}
- {match: {path: /required}, require: [has(token.admin)]}
- {match: {path: /unmappable}, evaluation: {resource: {type: d, id: $request.query.id}}}
- {match: {path: /header}, headers: {x-mail: $token.email}}
- {match: {path: /rich}, authorization_details: required}`

var outcomes = []struct {
	request, user string
	code          pep.Code
}{
	{"GET /asked", "alice", pep.Permitted},
	{"GET /asked", "bob", pep.Denied},
	{"GET /asked", "", pep.Unauthenticated},
	{"GET /public", "", pep.Public},
	{"GET /local", "", pep.RequirementFailed},
	{"GET /member", "bob", pep.Authenticated},
	{"GET /member", "", pep.Unauthenticated},
	{"GET /shut", "alice", pep.Denied},
	{"GET /shut", "", pep.Denied},
	{"GET /anonymous", "", pep.Unauthenticated},
	{"GET /anonymous", "bob", pep.Denied},
	{"GET /required", "alice", pep.RequirementFailed},
	{"GET /unmappable", "alice", pep.MappingError},
	{"GET /header", "alice", pep.MappingError},
	{"GET /rich", "alice", pep.InsufficientAuthorizationDetails},
	{"GET /other", "alice", pep.NoRule},
	{"GET /%", "alice", pep.BadRequest},
	{"GET /Asked", "alice", pep.AmbiguousRequest},
	{"", "", pep.NoRule},
}

func TestEachOutcomeHasItsCode(t *testing.T) {
	p := newPipeline(t, outcomeRules, engine.Options{})
	for _, c := range outcomes {
		request, fate := p.request(c.request, c.user), "refuse "
		if c.code.Status() == http.StatusOK {
			fate = "pass "
		}
		if verdict := p.want(fate+string(c.code), request); !verdict.Pass && (verdict.Detail == "" || len(verdict.Set) > 0) {
			t.Errorf("%+v: the refusal is %+v", c, verdict)
		}
		if r := p.record(request); r.Code != c.code || r.Status != c.code.Status() || !r.Enforced {
			t.Errorf("%+v: the record is %+v", c, r)
		}
	}
	p.want("pass public", p.request("GET /public", "", "authorization: Bearer junk"))
	p.want("refuse invalid_token", p.request("GET /anonymous", "", "authorization: Bearer junk"))
}

func TestShadowModePassesAndLogsWhatWouldHaveHappened(t *testing.T) {
	for name, p := range map[string]*pipeline{
		"by the environment": newPipeline(t, outcomeRules, engine.Options{Shadow: true}),
		"by the defaults":    newPipeline(t, strings.Replace(outcomeRules, "defaults: {", "defaults: {mode: shadow, ", 1), engine.Options{}),
	} {
		for _, c := range outcomes {
			request := p.request(c.request, c.user, "x-user: root")
			verdict := p.want("pass "+string(c.code), request)
			if user := verdict.Set.Get("x-user"); user != c.user && user != "" || user == "" && !slices.Contains(verdict.Remove, "x-user") {
				t.Errorf("%s: %+v sets %v and removes %v", name, c, verdict.Set, verdict.Remove)
			}
			if r := p.record(request); r.Code != c.code || r.Status != c.code.Status() || r.Enforced || r.Subject != c.user && c.user != "" {
				t.Errorf("%s: %+v: the record is %+v", name, c, r)
			}
		}
		if verdict := p.want("pass denied", p.request("GET /asked", "bob")); verdict.Set.Get("x-user") != "bob" {
			t.Errorf("%s: a shadowed denial sets %v", name, verdict.Set)
		}
		forged := p.request("GET /public", "", "x_user: root")
		forged.CannotRemove = true
		p.want("refuse bad_request", forged)
	}
}

func TestShadowModeByUser(t *testing.T) {
	p := newPipeline(t, `
defaults: {mode: "$token.sub == 'bob' ? 'enforce' : 'shadow'"}
rules: [{match: {path: /asked}}, {match: {path: /shut}, access: deny}]`, engine.Options{})
	for line, code := range map[string]string{"GET /asked": "denied", "GET /shut": "denied", "GET /other": "no_rule"} {
		p.want("refuse "+code, p.request(line, "bob"))
		p.want("pass "+code, p.request(line, "carol"))
	}
	p.want("refuse unauthenticated", p.request("GET /asked", ""))
	p.want("refuse bad_request", p.request("GET /%", "carol"))
}

func TestEachRulesChecksRunOnACacheHitToo(t *testing.T) {
	p := newPipeline(t, `
defaults: {evaluation: {resource: {type: site, id: all}}}
rules: [{match: {path: /a}}, {match: {path: /b}, require: [has(token.admin)]}, {match: {path: /c}}, {match: {path: /d}, cache: false}]`, engine.Options{})
	statuses := p.want("pass permitted", p.request("GET /a", "alice")).Cache
	p.want("refuse requirement_failed", p.request("GET /b", "alice"))
	for _, line := range []string{"GET /c", "GET /d"} {
		statuses += " " + p.want("pass permitted", p.request(line, "alice")).Cache
	}
	if statuses != "miss hit none" || len(p.pdp.Calls()) != 2 {
		t.Errorf("the cache says %q after %d calls", statuses, len(p.pdp.Calls()))
	}
}

func TestEveryQuestionMustBePermitted(t *testing.T) {
	p := newPipeline(t, `rules: [{match: {path: /}, each: $request.query_all.id, evaluation: {resource: {type: d, id: $item}}}]`, engine.Options{})
	p.pdp.Decide(func(q authzen.Request) rig.Decision { return rig.Decision{Permit: q.Resource.ID != "3"} })
	p.want("pass permitted", p.request("GET /?id=1&id=2", "bob"))
	if verdict := p.want("refuse denied", p.request("GET /?id=1&id[]=3&id=2", "bob")); verdict.Cache != "miss" {
		t.Errorf("hits and a miss make %q", verdict.Cache)
	}
}

const lenientRule = `rules: [{match: {path: /}, on_pdp_error: pass, require: [token.sub != 'bob'], headers: {x-tier: $decision.context.tier, x-id: $request.query.id}}]`

func TestOnPDPErrorExcusesAnOutageAndNothingElse(t *testing.T) {
	p := newPipeline(t, lenientRule, engine.Options{})
	p.pdp.Reply(http.StatusBadRequest, `{}`)
	p.want("refuse pdp_rejected", p.request("GET /?id=1", "alice"))

	p.pdp.Reply(http.StatusInternalServerError, `{}`)
	if verdict := p.want("pass pdp_unavailable", p.request("GET /?id=1", "alice")); !slices.Contains(verdict.Remove, "x-tier") {
		t.Errorf("the pass removes %v", verdict.Remove)
	}
	if r := p.record(p.request("GET /?id=1", "alice")); r.Enforced || r.Status != http.StatusServiceUnavailable {
		t.Errorf("the record is %+v", r)
	}
	p.want("refuse unauthenticated", p.request("GET /?id=1", ""))
	p.want("refuse requirement_failed", p.request("GET /?id=1", "bob"))
	p.want("refuse mapping_error", p.request("GET /", "alice"))
}

func TestOnPDPErrorDoesNotExcuseACheckThatNeverReallyAsked(t *testing.T) {
	p := newPipeline(t, lenientRule, engine.Options{})
	trial := engine.Trial{Ask: true, Claims: map[string]any{"sub": "alice"}}
	late, cancel := context.WithDeadline(t.Context(), time.Now())
	defer cancel()
	canceled, cancel := context.WithCancel(t.Context())
	cancel()
	for _, ctx := range []context.Context{late, canceled} {
		if verdict := p.Try(ctx, p.request("GET /?id=1", ""), trial).Verdict; verdict.Pass || verdict.Code != pep.PDPUnavailable {
			t.Errorf("after %v: got %+v", ctx.Err(), verdict)
		}
	}

	full := newPipeline(t, lenientRule, engine.Options{Limiter: limit.New(0)})
	if verdict := full.Try(t.Context(), full.request("GET /?id=1", ""), trial).Verdict; verdict.Pass || verdict.Code != pep.Overloaded || len(full.pdp.Seen()) > 0 {
		t.Errorf("with no place to wait: got %+v", verdict)
	}
}

// panicking is a PDP client with a fault.
type panicking struct{}

func (panicking) Evaluate(context.Context, authzen.Call, []authzen.Question) []authzen.Answer {
	panic("on purpose")
}

func TestOnPDPErrorDoesNotExcuseAPanicOfOurOwn(t *testing.T) {
	quiet := slog.New(slog.DiscardHandler)
	for _, size := range []int{0, 10} { // With a cache, the call has a goroutine of its own.
		broken := cache.NewWithLogger(panicking{}, nil, size, quiet)
		defer broken.Close()
		p := newPipeline(t, lenientRule, engine.Options{PDPs: askThrough(broken), Logger: quiet})
		p.want("refuse misconfigured", p.request("GET /?id=1", "alice"))
	}
}

// answering gives the same answers to every call.
type answering []authzen.Answer

func (a answering) Evaluate(context.Context, authzen.Call, []authzen.Question) []authzen.Answer {
	return a
}

func TestAnOutageOfOneQuestionHidesNoFaultOfAnother(t *testing.T) {
	const rule = "rules: [{match: {path: /}, on_pdp_error: pass, evaluations: [{action: {name: a}}, {action: {name: b}}]}]"
	down := errors.New("connection refused")
	for second, want := range map[error]string{
		down:                "pass pdp_unavailable",
		panics.ErrPanic:     "refuse misconfigured",
		cache.ErrOverloaded: "refuse overloaded",
		context.Canceled:    "refuse pdp_unavailable",
	} {
		p := newPipeline(t, rule, engine.Options{PDPs: askThrough(cache.New(answering{{Err: down}, {Err: second}}, nil, 0))})
		p.want(want, p.request("GET /", "alice"))
	}
}

// Calls outlive their callers, who could so fill the cache's places on purpose.
func TestOnPDPErrorDoesNotExcuseTooManyCalls(t *testing.T) {
	p := newPipeline(t, lenientRule, engine.Options{Limiter: limit.New(2000)})
	p.pdp.Decide(func(authzen.Request) rig.Decision {
		<-t.Context().Done()
		return rig.Decision{}
	})
	try := func(user int) pep.Verdict {
		return p.Try(t.Context(), p.request("GET /?id=1", ""), engine.Trial{Ask: true, Claims: map[string]any{"sub": fmt.Sprint(user)}}).Verdict
	}
	const places = 1024
	for user := range places {
		go try(user)
	}
	rig.Eventually(t, "the calls", func() bool { return p.cache.Stats().Calls == places })
	if verdict := try(places); verdict.Pass || verdict.Code != pep.Overloaded {
		t.Errorf("got %+v", verdict)
	}
}

const obliging = `{"decision": true, "context": {"obligations": [{"id": "1", "type": "audit", "properties": {}}]}}`

func TestOnlyAnEnforcedCheckCallsAWebhook(t *testing.T) {
	for name, c := range map[string]struct {
		rule          string
		shadow, trial bool
		calls         int
	}{
		"enforced":                  {calls: 1},
		"a trial":                   {trial: true},
		"shadow by the environment": {shadow: true},
		"shadow by the rule":        {rule: ", mode: shadow"},
		"shadow for this user":      {rule: `, mode: "$token.sub == 'alice' ? 'shadow' : 'enforce'"`},
		"shadow for another user":   {rule: `, mode: "$token.sub == 'bob' ? 'shadow' : 'enforce'"`, calls: 1},
	} {
		hook := rig.NewApp(t)
		p := newPipeline(t, "obligations: {audit: {webhook: "+hook.URL+"}}\nrules: [{match: {path: /}"+c.rule+"}]", engine.Options{Shadow: c.shadow})
		p.pdp.Reply(http.StatusOK, obliging)
		var code pep.Code
		if request := p.request("GET /", "alice"); c.trial {
			code = p.record(request).Code
		} else {
			code = p.Check(t.Context(), request).Code
		}
		if code != pep.Permitted || len(hook.Seen()) != c.calls {
			t.Errorf("%s: got %s, and the webhook got %v", name, code, hook.Seen())
		}
	}
}

func TestCallersAreToldHowToLogIn(t *testing.T) {
	p := newPipeline(t, `
login_url: "$'https://login.test/?next=' + request.url.urlEncode()"
rules: [{match: {path: /}}, {match: {path: /git}, challenge: basic}]`, engine.Options{})
	p.pdp.Reply(http.StatusOK, `{"decision": false, "context": {"acr_values": "mfa"}}`)
	const html = "accept: text/html"
	for _, c := range []struct {
		request    *pep.Request
		code, want string
	}{
		{p.request("GET /", ""), "unauthenticated", `Bearer realm="docs"`},
		{p.request("POST /", "", html), "unauthenticated", `Bearer realm="docs"`},
		{p.request("GET /git", ""), "unauthenticated", `Basic realm="docs"`},
		{p.request("GET /", "", "authorization: Bearer junk"), "invalid_token", `Bearer realm="docs", error="invalid_token", error_description="`},
		{p.request("GET /", "alice", html), "step_up", `acr_values="mfa"`},
		{p.request("GET /?a=b", "", html), "unauthenticated", "https://login.test/?next=https%3A%2F%2Fdocs.test%2F%3Fa%3Db"},
	} {
		verdict := p.want("refuse "+c.code, c.request)
		if got := verdict.Location + verdict.Response.Get("www-authenticate"); !strings.Contains(got, c.want) {
			t.Errorf("got %s; want %s", got, c.want)
		}
	}
}

func TestPreflightsPassAndRefusalsCanBeReadAcrossOrigins(t *testing.T) {
	p := newPipeline(t, `
cors: {preflight: true, origins: ["https://ui.test"]}
rules: [{match: {path: /a}, headers: {x-id: $request.query.id}}]`, engine.Options{})
	preflight := []string{"origin: https://ui.test", "access-control-request-method: PUT"}
	if verdict := p.want("pass public", p.request("OPTIONS /a", "", preflight...)); !slices.Contains(verdict.Remove, "x-id") {
		t.Errorf("the preflight removes %v", verdict.Remove)
	}
	p.want("pass public", p.request("OPTIONS /other", "", preflight...))
	p.want("refuse bad_request", p.request("OPTIONS /x/../a", "", preflight...))
	p.want("refuse unauthenticated", p.request("OPTIONS /a", ""))
	if verdict := p.want("refuse denied", p.request("PUT /a", "bob", preflight[0])); verdict.Response.Get("access-control-allow-origin") != "https://ui.test" {
		t.Errorf("the denial has %v", verdict.Response)
	}
}

func TestAPreflightIsNoDisguiseForAnotherMethod(t *testing.T) {
	for app, outcome := range map[string]string{"refuse": "refuse bad_request", "follow": "refuse ambiguous_request"} {
		p := newPipeline(t, "cors: {preflight: true}\napp: {method_override: "+app+"}", engine.Options{})
		preflight := []string{"origin: https://ui.test", "access-control-request-method: PUT"}
		for _, query := range []string{"_method=PUT", "a=1&%5FMETHOD=PUT", "a=1;.method=PUT", "+_method[]=PUT", "_method%00=PUT"} {
			p.want(outcome, p.request("OPTIONS /?"+query, "", preflight...))
		}
		for _, name := range []string{"x-http-method-override", "x_http_method_override", "x-http-method", "x-method-override"} {
			p.want(outcome, p.request("OPTIONS /", "", append(preflight, name+": PUT")...))
		}
	}
}

func TestSearchesRunAfterAPermitAndFeedHeaders(t *testing.T) {
	p := newPipeline(t, `rules: [{match: {path: /}, cache: false, search: {docs: {for: resource, resource: {type: doc}}}, headers: {x-docs: "$search.docs.map(d, d.id)"}}]`, engine.Options{})
	p.want("refuse denied", p.request("GET /", "bob"))
	if seen := p.pdp.Seen(); len(seen) != 1 {
		t.Errorf("a denial made %d calls", len(seen))
	}
	var tooMany []string
	for i := range 1001 {
		tooMany = append(tooMany, fmt.Sprintf(`{"type": "doc", "id": "%d"}`, i))
	}
	for results, outcome := range map[string]string{tooMany[7]: "pass permitted", strings.Join(tooMany, ","): "refuse too_large"} {
		p.pdp.Reply(http.StatusOK, `{"decision": true, "results": [`+results+`]}`)
		if verdict := p.want(outcome, p.request("GET /", "alice")); verdict.Pass && verdict.Set.Get("x-docs") != `["7"]` {
			t.Errorf("the pass sets %v", verdict.Set)
		}
	}
	p.pdp.Reply(http.StatusOK, `{"decision": true}`)
	p.want("refuse pdp_unavailable", p.request("GET /", "alice"))
}

func TestATrialThatDoesNotAskNeverPasses(t *testing.T) {
	p := newPipeline(t, outcomeRules, engine.Options{Shadow: true})
	o := p.Try(t.Context(), p.request("GET /asked", ""), engine.Trial{Claims: map[string]any{"sub": "alice"}})
	if o.Verdict.Pass || o.Result.Code != "" || len(o.Result.Questions) != 1 || len(p.pdp.Seen()) > 0 {
		t.Errorf("got %+v", o)
	}
}

// BenchmarkCacheHit is a hit without its transport: a known token, one mapped
// question, one header set, the decision log going to a file and metrics on.
func BenchmarkCacheHit(b *testing.B) {
	log, _ := openLog(b)
	meters, err := telemetry.New(b.Context(), "", nil)
	if err != nil {
		b.Fatal(err)
	}
	p := newPipeline(b, `
rules:
- match: {methods: [GET], path: "/documents/{id}"}
  evaluation: {action: {name: can_read}, resource: {type: document, id: $request.path_params.id}}
  headers: {x-user: $token.sub}`, engine.Options{Log: log, Telemetry: meters})
	call := &proxy.Call{Request: *p.request("GET /documents/7", "alice", "x-request-id: 1", "accept: */*", "user-agent: bench")}
	p.want("pass permitted", &call.Request)
	b.ReportAllocs()
	for b.Loop() {
		if verdict := p.Decide(b.Context(), call); !verdict.Pass || verdict.Cache != "hit" {
			b.Fatalf("got %+v", verdict)
		}
	}
}

func BenchmarkFilteredList(b *testing.B) {
	p := newPipeline(b, `
rules:
- match: {path: /list}
  access: authenticated
  filter: {list: items, evaluation: {action: {name: read}, resource: {type: document, id: $item.id}}}`, engine.Options{})
	items := make([]string, 1000)
	for i := range items {
		items[i] = fmt.Sprintf(`{"id":"%d","title":"The minutes of meeting %[1]d","owner":"user-7","size":%[1]d,"tags":["draft"]}`, i)
	}
	body, request := []byte(`{"items":[`+strings.Join(items, ",")+`]}`), p.request("GET /list", "alice")
	b.ReportAllocs()
	for b.Loop() {
		c := p.Begin(&proxy.Call{Request: *request, FiltersResponse: true})
		c.Run(b.Context())
		c.Respond(http.StatusOK, nil, false)
		if out := c.Filter(b.Context(), body, true); len(out.Body) != len(body) {
			b.Fatalf("got %+v", c.Verdict())
		}
	}
}
