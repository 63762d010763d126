package engine_test

import (
	"context"
	"fmt"
	"math"
	"net/http"
	"runtime"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"
	"weak"

	"github.com/authzen-pep/authzen-pep/authzen"
	"github.com/authzen-pep/authzen-pep/cache"
	"github.com/authzen-pep/authzen-pep/e2e/rig"
	"github.com/authzen-pep/authzen-pep/internal/engine"
	"github.com/authzen-pep/authzen-pep/internal/engine/proxy"
	"github.com/authzen-pep/authzen-pep/internal/frontend"
	"github.com/authzen-pep/authzen-pep/internal/lib/limit"
	"github.com/authzen-pep/authzen-pep/pep"
)

const byBody = "rules: [{match: {path: /}, evaluation: {resource: {type: order, id: $request.body.id}}%s}]"

// posting makes a JSON request of about that size.
func (p *pipeline) posting(user string, size int) *pep.Request {
	r := p.request("POST /", user, "content-type: application/json")
	r.Body = []byte(`{"id":"7","note":"` + strings.Repeat("x", size) + `"}`)
	return r
}

func TestTheDeadlineAnswersForACheckThatIsStuck(t *testing.T) {
	for _, shadow := range []bool{false, true} {
		log, lines := openLog(t)
		budget := limit.NewBudget(engine.DefaultBudget)
		p := newPipeline(t, `rules: [{match: {path: /}, access: public, headers: {x-role: guest}, require: ["request.body.id == '7' && size(request.metadata) == 0"]}]`,
			engine.Options{Log: log, Shadow: shadow, Budget: budget})
		stuck, release := make(chan struct{}), make(chan struct{})
		request := p.posting("", 100<<10)
		request.Metadata = func() map[string]any {
			close(stuck)
			<-release
			return nil
		}
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		verdict := p.Check(ctx, request)
		<-stuck
		if verdict.Pass != shadow || verdict.Code != pep.TooLarge || shadow && verdict.Set.Get("x-role") != "guest" {
			t.Errorf("in shadow mode: %t; got %+v", shadow, verdict)
		}
		close(release)
		rig.Eventually(t, "the work to end", func() bool { return budget.Taken() == 0 })
		wantLines(t, lines(), fmt.Sprintf(`"code":"too_large","status":413,"enforced":%t`, !shadow))
	}
}

func TestCostlyWorkEndsAtTheDeadline(t *testing.T) {
	// Each question is within its cost, and all of them would take minutes.
	const rule = `rules: [{match: {path: /}, each: $request.body.ids,
  evaluation: {resource: {type: order, id: "$string(request.body.ids.filter(i, i in request.body.ids).size())"}}}]`
	budget := limit.NewBudget(engine.DefaultBudget)
	p := newPipeline(t, rule, engine.Options{Budget: budget})
	p.want("refuse mapping_error", p.posting("alice", 0)) // This fetches the issuer's keys.
	request := p.posting("alice", 0)
	request.Body = []byte(`{"ids":[` + strings.Repeat("1,", 999) + `1]}`)
	ctx, cancel := context.WithTimeout(t.Context(), 100*time.Millisecond)
	defer cancel()
	if verdict := p.Check(ctx, request); verdict.Pass || verdict.Code != pep.TooLarge {
		t.Errorf("got %+v", verdict)
	}
	rig.Eventually(t, "the work to end", func() bool { return budget.Taken() == 0 })
	if len(p.pdp.Seen()) > 0 {
		t.Error("the PDP was asked")
	}
}

func TestACheckThatWaitsHoldsOnlyWhatItStillNeeds(t *testing.T) {
	const size = 200 << 10
	for more, want := range map[string]int{"": 0, ", headers: {x-order: $request.body.id}": size} {
		budget := limit.NewBudget(engine.DefaultBudget)
		p := newPipeline(t, fmt.Sprintf(byBody, more), engine.Options{Budget: budget})
		held := make(chan int, 1)
		p.pdp.Decide(func(authzen.Request) rig.Decision {
			held <- budget.Taken()
			return rig.Decision{Permit: true}
		})
		call := &proxy.Call{Request: *p.posting("alice", size), Memory: budget.Claim(limit.Owner{})}
		rig.Must(t, call.Memory.Grow(len(call.Request.Body)))
		ctx, cancel := context.WithTimeout(t.Context(), rig.Patience)
		defer cancel()
		verdict := p.Decide(ctx, call)
		if !verdict.Pass || verdict.Subject != "alice" || want > 0 && verdict.Set.Get("x-order") != "7" {
			t.Fatalf("%q: got %+v", more, verdict)
		}
		if got := <-held; got < want || got > want+limit.Free || len(call.Request.Body) > want+limit.Free {
			t.Errorf("%q: %d bytes were held, and the body has %d; want about %d", more, got, len(call.Request.Body), want)
		}
	}
}

// keptContexts is a PDP that permits, and keeps its contexts as stopped timers do.
type keptContexts chan context.Context

func (k keptContexts) Evaluate(ctx context.Context, _ authzen.Call, questions []authzen.Question) []authzen.Answer {
	k <- ctx
	return slices.Repeat([]authzen.Answer{{Decision: true}}, len(questions))
}

func TestAContextThatOutlivesItsCheckKeepsNoBody(t *testing.T) {
	kept := make(keptContexts, 1)
	decisions := cache.New(kept, nil, 10)
	defer decisions.Close()
	p := newPipeline(t, fmt.Sprintf(byBody, ", cache: false, headers: {x-order: $request.body.id}"), engine.Options{PDPs: askThrough(decisions)})
	call := &frontend.Call{Call: proxy.Call{Request: *p.posting("alice", 200<<10)}}
	body := weak.Make(&call.Request.Body[0])
	call.Answer(t.Context(), time.Now().Add(rig.Patience), nil, func() error { return nil }, p, func(verdict pep.Verdict) {
		if !verdict.Pass {
			t.Fatalf("got %+v", verdict)
		}
	})
	ctx := <-kept
	rig.Eventually(t, "the body to be freed", func() bool {
		runtime.GC()
		return body.Value() == nil
	})
	runtime.KeepAlive(ctx)
}

func TestACheckThatWaitsForATurnIsInTheBudget(t *testing.T) {
	budget := limit.NewBudget(8 << 20)
	p := newPipeline(t, `rules: [{match: {path: /}, access: public, headers: {x-order: $request.body.id}}]`, engine.Options{Budget: budget})
	all, err := budget.Work.Wait(t.Context(), math.MaxInt)
	rig.Must(t, err)
	var waiter sync.WaitGroup
	waiter.Go(func() { p.want("pass public", p.posting("", 100<<10)) })
	defer waiter.Wait()
	defer all.End(false)
	rig.Eventually(t, "its claim", func() bool { return budget.Taken() > limit.Small })

	others := budget.Claim(limit.Owner{})
	rig.Must(t, others.Grow(6<<20-budget.Taken()))
	defer others.Release()
	ctx, cancel := context.WithTimeout(t.Context(), rig.Patience)
	defer cancel()
	if verdict := p.Check(ctx, p.posting("", 100<<10)); verdict.Code != pep.Overloaded {
		t.Errorf("without room to wait in, a check got %+v", verdict)
	} else if deadline, _ := ctx.Deadline(); time.Until(deadline) <= rig.Patience/2 {
		t.Error("a check without room waited for a turn")
	}
}

func TestCostlyChecksCannotPileUp(t *testing.T) {
	const most = 2 * proxy.MaxWaiting
	p := newPipeline(t, `rules: [{match: {path: /}, access: public, require: ["size(request.metadata) == 0"]}]`, engine.Options{})
	ctx, cancel := context.WithTimeout(t.Context(), rig.Patience)
	defer cancel()
	stuck, release, request := make(chan struct{}, most), make(chan struct{}), p.posting("", 100<<10)
	slow := *request
	slow.Metadata = func() map[string]any {
		stuck <- struct{}{}
		<-release
		return nil
	}
	var checks sync.WaitGroup
	for range most {
		checks.Go(func() { p.Check(ctx, &slow) })
	}
	rig.Eventually(t, "all of them to be under way", func() bool { return len(stuck) == most })
	if large, small := p.Check(ctx, request), p.Check(ctx, p.posting("", 0)); large.Pass || large.Code != pep.Overloaded || !small.Pass {
		t.Errorf("a large request got %+v, and a small one %+v", large, small)
	}
	close(release)
	checks.Wait()
	if verdict := p.Check(ctx, request); !verdict.Pass {
		t.Errorf("afterwards a large request got %+v", verdict)
	}
}

func TestPastTheBudgetOnlyLargeRequestsAreRefused(t *testing.T) {
	budget := limit.NewBudget(8 << 20)
	p := newPipeline(t, fmt.Sprintf(byBody, ", on_pdp_error: pass"), engine.Options{Budget: budget})
	others := budget.Claim(limit.Owner{})
	rig.Must(t, others.Grow(6<<20))
	p.want("refuse overloaded", p.posting("alice", 100<<10))
	p.want("pass permitted", p.posting("alice", 30<<10))
	others.Release()
	p.want("pass permitted", p.posting("alice", 100<<10))

	shed := &proxy.Call{Request: *p.posting("alice", 0), BodyShed: true}
	shed.Request.Body, shed.Request.BodyState = nil, pep.BodyCut
	if verdict := p.Decide(t.Context(), shed); verdict.Pass || verdict.Code != pep.Overloaded {
		t.Errorf("a body that was shed got %+v", verdict)
	}
}

func TestALoneRequestMayUseAllOfTheBudgetForLargeOnes(t *testing.T) {
	const size = 5 << 18 // The body and its parsed form then take over half of the 6 MiB.
	budget := limit.NewBudget(8 << 20)
	p := newPipeline(t, fmt.Sprintf(byBody, ", max_body: 4000000"), engine.Options{Budget: budget})
	call := &proxy.Call{Request: *p.posting("alice", size), BodyMemory: budget.Claim(limit.Owner{Subject: "alice"})}
	rig.Must(t, call.BodyMemory.Grow(size))
	if verdict := p.Decide(t.Context(), call); !verdict.Pass {
		t.Errorf("got %+v", verdict)
	}
}

func TestAPollLeavesCostlyWorkToRun(t *testing.T) {
	p := newPipeline(t, `rules: [{match: {path: /}, access: public, headers: {x-order: $request.body.id}}]`, engine.Options{})
	c := p.Begin(&proxy.Call{Request: *p.posting("", 100<<10)})
	step(t, c, c.Poll, engine.MustWait)
	if verdict := step(t, c, c.Run, engine.Done); !verdict.Pass || verdict.Set.Get("x-order") != "7" {
		t.Errorf("got %+v", verdict)
	}
}

func TestOneSubjectLeavesPlacesForOthers(t *testing.T) {
	places := limit.New(10)
	p := newPipeline(t, "rules: [{match: {path: /}, evaluation: {resource: {type: order, id: $request.query.id}}}]", engine.Options{Limiter: places})
	release := make(chan struct{})
	p.pdp.Decide(func(q authzen.Request) rig.Decision {
		if q.Resource.ID == "slow" {
			<-release
		}
		return rig.Decision{Permit: true}
	})
	p.want("pass permitted", p.request("GET /?id=1", "alice")) // This fetches the issuer's keys.
	var flood sync.WaitGroup
	for range 5 {
		flood.Go(func() { p.want("pass permitted", p.request("GET /?id=slow", "alice")) })
	}
	rig.Eventually(t, "alice's share to fill", func() bool { return places.Taken() == 5 })
	p.want("refuse overloaded", p.request("GET /?id=2", "alice"))
	p.want("pass permitted", p.request("GET /?id=2", "carol"))
	close(release)
	flood.Wait()
}

func TestOnPDPErrorExcusesOnlyAFailureForEverybody(t *testing.T) {
	p := newPipeline(t, lenientRule, engine.Options{})
	p.pdp.Reply(http.StatusOK, `{"decision":false,"decision":true}`)
	p.want("refuse pdp_unavailable", p.request("GET /?id=1", "alice"))
	p.pdp.HandleFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("X-Request-Id") == "authzen-pep-probe" {
			w.WriteHeader(http.StatusBadRequest)
		} else {
			w.WriteHeader(http.StatusInternalServerError)
		}
	})
	p.want("refuse pdp_unavailable", p.request("GET /?id=1", "alice"))
	p.pdp.Reply(http.StatusInternalServerError, "{}")
	p.want("pass pdp_unavailable", p.request("GET /?id=1", "alice"))
}

func TestNoOutageIsExcusedForACheckThatSpentItsTimeArriving(t *testing.T) {
	p := newPipeline(t, lenientRule, engine.Options{})
	p.pdp.Reply(http.StatusServiceUnavailable, "{}")
	ctx, cancel := context.WithTimeout(t.Context(), rig.Patience)
	defer cancel()
	for transfer, passes := range map[time.Duration]bool{0: true, rig.Patience: false} {
		verdict := p.Decide(ctx, &proxy.Call{Request: *p.request("GET /?id=1", "alice"), Transfer: transfer})
		if verdict.Pass != passes || verdict.Code != pep.PDPUnavailable {
			t.Errorf("after %v: %+v", transfer, verdict)
		}
	}
}
