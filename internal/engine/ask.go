package engine

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/authzen-pep/authzen-pep/authzen"
	"github.com/authzen-pep/authzen-pep/cache"
	"github.com/authzen-pep/authzen-pep/internal/decision"
	"github.com/authzen-pep/authzen-pep/internal/engine/proxy"
	"github.com/authzen-pep/authzen-pep/internal/lib/limit"
	"github.com/authzen-pep/authzen-pep/internal/lib/outage"
	"github.com/authzen-pep/authzen-pep/pep"
)

// questionCopies is how often a question is in memory while it is asked: as itself, and in a call.
const questionCopies = 2

// errNotAsked ends a trial that is not to ask the PDP. It has no code.
var errNotAsked = &pep.Refusal{}

// ask puts the questions to the cache and the PDP behind it. It returns
// nil if all are permitted, all obligations met and all searches done.
func (c *Check) ask(ctx context.Context) error {
	rule, pdp := c.match.Rule, c.pdp()
	queries, err := c.match.Searches()
	if err != nil {
		return err
	}
	if err := c.app.Enforcer.Declare(c.questions, pdp.Obligations); err != nil {
		return err
	}
	if c.trial != nil && !c.trial.Ask {
		return errNotAsked
	}

	if c.meter.err != nil {
		return c.meter.err
	}

	c.keepOnlyQuestions(queries)
	c.meter.mayRestart, c.meter.excusable = false, rule.PassOnPDPError && c.hasMostOfItsTime(ctx)
	c.meter.prober = pdp.Prober
	err = c.evaluate(ctx, queries)
	c.mayExcuse = c.meter.excusable && c.isOutage(ctx, err)
	return err
}

// keepOnlyQuestions frees a large body that nothing will read again, and tells the
// meter what a wait must keep.
func (c *Check) keepOnlyQuestions(queries map[string]authzen.Query) {
	for _, question := range c.questions {
		c.meter.kept += questionCopies * len(question)
	}
	for _, query := range queries {
		c.meter.kept += questionCopies * len(query.Question)
	}
	sent := &c.call.Request
	// A front end that fetches a body holds it for the app, and a polled check may start again.
	if len(sent.Body) <= limit.Small || c.call.FetchesBody || c.meter.Limiter == nil || c.trial != nil {
		return
	}
	c.subject = cmp.Or(c.match.Subject(), c.subject)
	if readsAgain := c.match.Forget(); !readsAgain {
		c.call.Memory.Shrink(len(sent.Body))
		sent.Body, sent.BodyState = nil, pep.BodyCut
	}
}

// isOutage reports whether err, and each failed answer, comes from a PDP that fails for everybody.
// A call that we canceled or did not make is no outage.
func (c *Check) isOutage(ctx context.Context, err error) bool {
	if err == nil || c.meter.Err != nil || proxy.RefusalOf(c.restate(err)).Code != pep.PDPUnavailable || c.failedWith(err, context.Canceled) {
		return false
	}
	judge := outage.Judge{Prober: c.pdp().Prober}
	return judge.IsOutage(ctx, err) &&
		!slices.ContainsFunc(c.answers, func(a authzen.Answer) bool { return a.Err != nil && !judge.IsOutage(ctx, a.Err) })
}

func (c *Check) evaluate(ctx context.Context, queries map[string]authzen.Query) error {
	questions, rule := c.questions, c.match.Rule
	call := c.pdpCall()
	answers := make([]authzen.Answer, len(questions))
	for i, result := range c.pdp().Cache.Evaluate(ctx, call, cache.Policy(rule.Cache), questions) {
		answers[i] = result.Answer
		c.noteCache(result.Status)
	}
	c.answers = answers

	if err := c.app.Enforcer.Enforce(ctx, &decision.Case{
		Call: call, Questions: questions, Answers: answers, Claims: c.match.Token, Headers: c.call.Request.Headers,
		Shadow: c.trial != nil || c.shadowed(), ContextReads: rule.ContextReads,
	}); err != nil {
		return err
	}
	c.permit = &answers[0]
	return c.search(ctx, call, queries)
}

func (c *Check) pdpCall() authzen.Call {
	return authzen.Call{RequestID: c.match.ID, TraceParent: c.span.TraceParent, TraceState: c.span.TraceState, Time: c.arrival()}
}

// hasMostOfItsTime reports whether over half of the check's time is left, so that
// a timeout would be the PDP's fault. Otherwise a caller could cause an outage
// that on_pdp_error excuses, by sending a body that is slow to arrive or to read.
func (c *Check) hasMostOfItsTime(ctx context.Context) bool {
	deadline, has := ctx.Deadline()
	return !has || time.Until(deadline) > c.call.Transfer+time.Since(c.start)
}

func (c *Check) search(ctx context.Context, call authzen.Call, queries map[string]authzen.Query) error {
	if len(queries) == 0 {
		return nil
	}
	found := make(map[string]any, len(queries))
	for name, query := range queries {
		results, status, err := c.pdp().Cache.Search(ctx, call, cache.Policy(c.match.Rule.Cache), query)
		c.noteCache(status)
		if err == nil {
			found[name], err = c.app.Enforcer.Results(results)
		}
		if err != nil {
			return searchRefusal(fmt.Errorf("search %q: %w", name, err))
		}
	}
	c.searches = found
	return nil
}

func searchRefusal(err error) error {
	switch {
	case errors.Is(err, cache.ErrTooManyResults):
		return &pep.Refusal{Code: pep.TooLarge, Detail: "A search for this request has too many results.", Cause: err}
	case errors.Is(err, authzen.ErrRejected):
		return &pep.Refusal{Code: pep.PDPRejected, Detail: "The policy service rejected a search for this request.", Cause: err}
	}
	return &pep.Refusal{Code: pep.PDPUnavailable, Detail: "The policy service did not answer a search for this request.", Cause: err}
}

// noteCache sums up where the request's answers came from. One stale answer makes
// the request's status stale, and otherwise one miss makes it a miss.
func (c *Check) noteCache(status cache.Status) {
	if c.cached == cache.None || status == cache.Stale || c.cached == cache.Hit && status == cache.Miss {
		c.cached = status
	}
}
