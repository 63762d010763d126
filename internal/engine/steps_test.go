package engine_test

import (
	"context"
	"net/http"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/authzen-pep/authzen-pep/authzen"
	"github.com/authzen-pep/authzen-pep/e2e/rig"
	"github.com/authzen-pep/authzen-pep/internal/engine"
	"github.com/authzen-pep/authzen-pep/internal/engine/proxy"
	"github.com/authzen-pep/authzen-pep/internal/lib/limit"
	"github.com/authzen-pep/authzen-pep/pep"
)

// step runs a check once, and shows that it does not pass while it has no verdict.
func step(t *testing.T, c *engine.Check, run func(context.Context) engine.Step, want engine.Step) pep.Verdict {
	t.Helper()
	if got := run(t.Context()); got != want {
		t.Fatalf("got step %d with %+v; want step %d", got, c.Verdict(), want)
	}
	if (want == engine.NeedsBody || want == engine.MustWait) && c.Verdict().Pass {
		t.Fatalf("a check that is not over passes: %+v", c.Verdict())
	}
	return c.Verdict()
}

// An event loop gets the verdict that a blocking front end gets, for every outcome.
func TestPollingFirstChangesNoOutcome(t *testing.T) {
	for _, shadow := range []bool{false, true} {
		for _, o := range outcomes {
			log, lines := openLog(t)
			p := newPipeline(t, outcomeRules, engine.Options{Log: log, Shadow: shadow})
			c := p.Begin(&proxy.Call{Request: *p.request(o.request, o.user)})
			if c.Poll(t.Context()) == engine.MustWait && len(p.pdp.Seen()) > 0 {
				t.Errorf("%+v: polling asked the PDP", o)
			}
			if verdict := step(t, c, c.Run, engine.Done); verdict.Code != o.code || verdict.Pass != (shadow || o.code.Status() == http.StatusOK) {
				t.Errorf("%+v: got %+v", o, verdict)
			}
			c.Close()
			wantLines(t, lines(), `"code":"`+string(o.code))
		}
	}
}

func TestEachKindOfWaitStopsAPollAndNeedsAPlace(t *testing.T) {
	hook, places := rig.NewApp(t), limit.New(1)
	p := newPipeline(t, "obligations: {audit: {webhook: "+hook.URL+`}}
rules:
- {match: {path: /member}, access: authenticated}
- {match: {path: /cached}, on_pdp_error: pass}
- {match: {path: /uncached}, cache: false, on_pdp_error: pass}
- {match: {path: /obliged}}`, engine.Options{Limiter: places})
	calls := func() int { return len(p.pdp.Calls()) + len(hook.Seen()) }
	waits := func(target string) {
		t.Helper()
		request, before := p.request("GET "+target, "alice"), calls()
		c := p.Begin(&proxy.Call{Request: *request})
		step(t, c, c.Poll, engine.MustWait)
		rig.Must(t, places.Acquire())
		p.want("refuse overloaded", request)
		places.Release()
		if calls() != before {
			t.Errorf("%s: a check that may not wait made a call", target)
		}
		if verdict := step(t, c, c.Run, engine.Done); !verdict.Pass || verdict.Code.Status() != http.StatusOK || places.Taken() != 0 {
			t.Errorf("%s: got %+v, and %d places stay taken", target, verdict, places.Taken())
		}
	}
	waits("/member") // It needs the issuer's keys.
	waits("/cached")
	waits("/uncached")
	p.pdp.Reply(http.StatusOK, obliging)
	waits("/obliged")
	waits("/obliged") // The answer is cached, but its obligation is carried out each time.
	if len(hook.Seen()) != 2 {
		t.Errorf("the webhook got %v", hook.Seen())
	}

	rig.Must(t, places.Acquire())
	p.want("pass permitted", p.request("GET /cached", "alice"))
	c := p.Begin(&proxy.Call{Request: *p.request("GET /cached", "alice")})
	if verdict := step(t, c, c.Poll, engine.Done); !verdict.Pass || verdict.Cache != "hit" {
		t.Errorf("a hit got %+v", verdict)
	}
}

func TestAPollChecksNoSignature(t *testing.T) {
	p := newPipeline(t, "rules: [{match: {path: /}, access: authenticated}]", engine.Options{})
	p.want("pass authenticated", p.request("GET /", "alice")) // The keys are known from here on.
	request := p.request("GET /", "bob")
	c := p.Begin(&proxy.Call{Request: *request})
	step(t, c, c.Poll, engine.MustWait)
	step(t, c, c.Run, engine.Done)
	c = p.Begin(&proxy.Call{Request: *request})
	step(t, c, c.Poll, engine.Done)

	for i, header := range request.Headers { // A proof is new each time, though its token is known.
		request.Headers[i].Value = strings.Replace(header.Value, "Bearer ", "DPoP ", 1)
	}
	c = p.Begin(&proxy.Call{Request: *request})
	step(t, c, c.Poll, engine.MustWait)
}

func TestADenialWithAnObligationIsNotSettledByAPoll(t *testing.T) {
	hook := rig.NewApp(t)
	p := newPipeline(t, "obligations: {audit: {webhook: "+hook.URL+"}}\nrules: [{match: {path: /}}]", engine.Options{})
	p.pdp.Reply(http.StatusOK, `{"decision": false, "context": {"obligations": [{"id": "1", "type": "audit", "properties": {}}]}}`)
	p.want("refuse denied", p.request("GET /", "bob"))
	c := p.Begin(&proxy.Call{Request: *p.request("GET /", "bob")})
	step(t, c, c.Poll, engine.MustWait)
	if verdict := step(t, c, c.Run, engine.Done); verdict.Code != pep.Denied || len(hook.Seen()) != 2 {
		t.Errorf("got %+v, and the webhook got %v", verdict, hook.Seen())
	}
}

const bodyRules = `
rules:
- {match: {path: /unread}}
- {match: {path: /question}, evaluation: {resource: {type: order, id: $request.body.id}}}
- {match: {path: /header}, headers: {x-id: $request.body.id}}
- {match: {path: /query}, evaluation: {resource: {type: order, id: $request.params.id}}}
- {match: {path: /condition, params: {id: "7"}}}
- {match: {path: /when, when: "request.body.id == '7'"}}
- {match: {path: /public}, access: public, require: ["request.body.id == '7'"]}`

// post begins a check of a form that has not arrived, and returns the function that delivers it.
func (p *pipeline) post(target, user string) (_ *engine.Check, deliver func(pep.BodyState)) {
	call := &proxy.Call{Request: *p.request("POST "+target, user, "content-type: application/x-www-form-urlencoded"), FetchesBody: true}
	call.Request.BodyState = pep.BodyUnsent
	return p.Begin(call), func(state pep.BodyState) { call.Request.Body, call.Request.BodyState = []byte("id=7"), state }
}

func TestTheBodyIsAskedForOnlyWhenARuleReadsIt(t *testing.T) {
	log, lines := openLog(t)
	p := newPipeline(t, bodyRules, engine.Options{Log: log})
	readers := []string{"/question", "/header", "/query", "/condition", "/when", "/public"}
	for _, target := range readers {
		before := len(p.pdp.Calls())
		c, deliver := p.post(target, "alice")
		step(t, c, c.Run, engine.NeedsBody)
		if len(p.pdp.Calls()) != before {
			t.Errorf("%s: the PDP was asked before the body came", target)
		}
		deliver(pep.BodyWhole)
		if verdict := step(t, c, c.Run, engine.Done); !verdict.Pass {
			t.Errorf("%s: got %+v", target, verdict)
		}
	}
	c, _ := p.post("/unread", "alice")
	step(t, c, c.Run, engine.Done)
	c, _ = p.post("/question", "") // A stranger cannot have us take a body.
	step(t, c, c.Run, engine.Done)
	c, deliver := p.post("/question", "alice")
	step(t, c, c.Run, engine.NeedsBody)
	deliver(pep.BodyCut)
	step(t, c, c.Run, engine.Done)
	c, _ = p.post("/question", "alice")
	step(t, c, c.Run, engine.NeedsBody)
	c.Close()
	if verdict := step(t, c, c.Run, engine.Done); verdict.Pass {
		t.Errorf("a check whose caller left got %+v", verdict)
	}

	passes := slices.Repeat([]string{`"status":200`}, len(readers)+1)
	wantLines(t, lines(), append(passes, `"code":"unauthenticated"`, `"code":"too_large"`, "ended before it could be judged")...)
}

func TestAReloadBetweenStepsDoesNotChangeTheRules(t *testing.T) {
	p := newPipeline(t, bodyRules, engine.Options{})
	c, deliver := p.post("/question", "bob")
	step(t, c, c.Run, engine.NeedsBody)
	rig.Must(t, os.WriteFile(p.apps.Apps()[0].File, []byte("{version: 1, rules: [{match: {path: /question}, access: public}]}"), 0o600))
	_, err := p.apps.Reload()
	rig.Must(t, err)
	p.want("pass public", p.request("POST /question", "bob"))

	deliver(pep.BodyWhole)
	verdict := step(t, c, c.Run, engine.Done)
	if asked := p.pdp.Questions(t); verdict.Code != pep.Denied || !slices.ContainsFunc(asked, func(q authzen.Request) bool { return q.Resource.ID == "7" }) {
		t.Errorf("got %+v after asking %+v", verdict, asked)
	}
}

func TestTheResponseIsAskedForOnlyWhenItIsFiltered(t *testing.T) {
	log, lines := openLog(t)
	p := newPipeline(t, `
rules:
- {match: {path: /marked}, response_headers: {x-note: checked}}
- {match: {path: /list}, filter: {evaluation: {subject: {type: user, id: $item}}}}`, engine.Options{Log: log})
	begin := func(line, user string) *engine.Check {
		return p.Begin(&proxy.Call{Request: *p.request(line, user), FiltersResponse: true})
	}
	for _, c := range []*engine.Check{begin("GET /marked", "alice"), begin("GET /list", "bob")} {
		step(t, c, c.Run, engine.Done)
	}

	c := begin("GET /list", "alice")
	step(t, c, c.Run, engine.NeedsResponse)
	early := []engine.Output{c.Respond(http.StatusOK, nil, false), c.Filter(t.Context(), []byte(`["bob","al`), false)}
	if out := c.Filter(t.Context(), []byte(`ice"]`), true); string(out.Body) != `["alice"]` || !out.Head || early[0].Head || early[1].Head || early[1].Body != nil {
		t.Errorf("got %+v, and then %+v", early, out)
	}

	unanswered := begin("GET /list", "alice")
	step(t, unanswered, unanswered.Run, engine.NeedsResponse)
	unanswered.Close()
	p.want("refuse misconfigured", p.request("GET /list", "alice"))
	wantLines(t, lines(), `"code":"permitted"`, `"code":"denied"`, `"filtered":{"items":2,"dropped":1`, `"code":"permitted"`, `"code":"misconfigured"`)
}
