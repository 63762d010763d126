package engine

import (
	"context"
	"errors"
	"time"

	"github.com/authzen-pep/authzen-pep/authzen"
	"github.com/authzen-pep/authzen-pep/cache"
	"github.com/authzen-pep/authzen-pep/internal/apps"
	"github.com/authzen-pep/authzen-pep/internal/engine/proxy"
	"github.com/authzen-pep/authzen-pep/internal/identity"
	"github.com/authzen-pep/authzen-pep/internal/lib/limit"
	"github.com/authzen-pep/authzen-pep/internal/lib/panics"
	"github.com/authzen-pep/authzen-pep/internal/observe/telemetry"
	"github.com/authzen-pep/authzen-pep/internal/request"
	"github.com/authzen-pep/authzen-pep/mapping"
	"github.com/authzen-pep/authzen-pep/pep"
)

// Step tells the front end what a check needs next.
type Step uint8

const (
	// Done means that the verdict is final and has been logged.
	Done Step = iota
	// NeedsBody asks the front end to put the body into its call's request, and
	// to run the check again. It need not fetch more than [Check.MaxBody]: past that,
	// the body is cut. Only a call with FetchesBody gets it.
	NeedsBody
	// MustWait asks the front end to call [Check.Run] where it may block. Only
	// [Check.Poll] returns it.
	MustWait
	// NeedsResponse means that the request passes, and that the app's response
	// must go through [Check.Respond] and [Check.Filter]. Only a call with FiltersResponse gets it.
	NeedsResponse
	// InspectsBody means that the request passes so far, and that all of its body
	// must go through [Check.Inspect]. Only a call with StreamsBody gets it.
	InspectsBody

	// costly asks for the attempt to be made again by [Check.supervise]. No front end sees it.
	costly
)

// Check is one request on its way. One goroutine at a time may use it.
//
// A check that stops for the body, to wait or to be supervised has waited for no PDP and called no
// webhook, so its next attempt simply starts again from the beginning.
type Check struct {
	options *Options
	call    *proxy.Call
	trial   *Trial // It is nil in a real check.
	start   time.Time
	span    telemetry.Span
	// app stays the same for all attempts, whatever is reloaded meanwhile.
	app *apps.App
	// misdirected says why the request is not for that app, or not surely so.
	misdirected error
	// paused is when the check stopped for the body, until it runs again.
	paused time.Time
	upload *upload // It is nil unless the body is judged in pieces.
	// caller is identified once for all attempts, since a DPoP proof passes only once.
	caller *identity.Identity
	visit  *identity.Visit // It is nil unless the app has a login source.

	attempt

	// verdict refuses until settled is true.
	verdict         pep.Verdict
	outcome         outcome
	settled, logged bool
}

// attempt is what one run through [Check.decide] has worked out.
type attempt struct {
	meter     *meter
	match     *mapping.Match
	subject   string
	params    map[string][]string // for the log
	lookups   *lookups            // It is nil unless the rule reads some.
	questions []authzen.Question
	answers   []authzen.Answer
	cached    cache.Status
	// permit is the PDP's answer to the first question, once all are permitted.
	permit   *authzen.Answer
	searches map[string]any
	// appTokenErr says why the token for the app could not be made.
	appTokenErr error
	// mayExcuse says that the PDP has failed in an outage, and that the rule lets that pass.
	mayExcuse bool
	login     *identity.Reply // It is nil unless the login source has a part in the reply.
	response  *response       // It is nil unless the app's response is filtered.
}

// Run takes the check as far as it can go. It waits for other services until ctx ends.
func (c *Check) Run(ctx context.Context) Step { return c.advance(ctx, c.options.Limiter) }

// Poll is [Check.Run] for a host with an event loop. It answers only from
// memory, and returns [MustWait] where Run would wait.
func (c *Check) Poll(ctx context.Context) Step { return c.advance(ctx, nil) }

// Verdict returns the verdict. While the check waits for the body or for a place to block, it refuses.
func (c *Check) Verdict() pep.Verdict { return c.verdict }

// Logged reports whether the verdict is in the log, and so must not change.
func (c *Check) Logged() bool { return c.logged }

func (c *Check) advance(ctx context.Context, limiter *limit.Limiter) Step {
	if !c.settled {
		c.resume()
		step := costly
		if limiter == nil || len(c.call.Request.Body) <= limit.Small {
			step = c.try(ctx, limiter, true)
		}
		if step == costly && limiter == nil {
			return MustWait
		}
		if step == costly {
			step = c.supervise(ctx)
		}
		if step != Done {
			return step
		}
	}
	return c.afterVerdict()
}

// try makes one attempt, and takes back a verdict that only says that another is needed.
func (c *Check) try(ctx context.Context, limiter *limit.Limiter, mayRestart bool) Step {
	m, step := c.startAttempt(ctx, limiter), Done
	defer m.end()
	m.mayRestart = mayRestart
	if err := panics.Catch(c.options.Logger, "judging a request", func() { step = c.judge(m.ctx) }); err != nil {
		c.refusePanic(err)
		return Done
	}
	switch {
	case errors.Is(m.err, errCostly):
		step = costly
	case errors.Is(m.Err, limit.ErrMustWait):
		step = MustWait
	}
	if step != Done {
		c.verdict, c.settled = pep.Verdict{}, false
	}
	return step
}

func (c *Check) startAttempt(ctx context.Context, limiter *limit.Limiter) *meter {
	c.attempt = attempt{meter: c.startMeter(ctx, limiter), cached: cache.None}
	return c.meter
}

// afterVerdict ends the check, unless a passing request needs more of it.
func (c *Check) afterVerdict() Step {
	switch {
	case c.logged || !c.verdict.Pass:
	case c.upload != nil:
		return InspectsBody
	case c.response != nil:
		if !c.response.expectsList { // The response may be a stream that stays open.
			c.Close()
		}
		return NeedsResponse
	}
	c.Close()
	return Done
}

// judge makes one attempt, and settles the verdict unless another is needed.
func (c *Check) judge(ctx context.Context) Step {
	if c.call.Unreadable != nil {
		c.refuse(proxy.RefusalOf(c.call.Unreadable))
		return Done
	}
	c.meter.spendOnHead()
	code, err := c.decide(ctx)
	if c.meter.err == nil && c.startUpload(err) {
		c.meter.mayRestart = false
		code, err = c.decide(ctx)
	}
	c.signForApp(ctx, err)
	switch {
	case errors.Is(c.meter.Err, limit.ErrMustWait):
		return MustWait
	case c.meter.err != nil:
		err = c.meter.err
	case errors.Is(err, request.ErrBodyNotSent) && c.canFetchBody() && c.answers == nil:
		c.paused = time.Now()
		c.match.Forget()
		return NeedsBody
	}
	err = c.offerLogin(ctx, c.restate(err))
	if c.upload != nil {
		err = c.admitUpload(ctx, err)
	}
	c.settle(code, err)
	c.prepareResponse()
	return Done
}

// Abort refuses the request, in shadow mode too, and ends the check. A front end
// calls it when it cannot go on. It does nothing to a check that has been logged.
func (c *Check) Abort(err error) {
	if !c.logged {
		c.resume()
		c.refuse(proxy.RefusalOf(err))
		c.Close()
	}
}

var errAbandoned = &pep.Refusal{Code: pep.BadRequest, Detail: "The request ended before it could be judged."}

// Close logs and counts the check, unless that has been done. A check that has
// no verdict yet, because its caller has left, is refused.
func (c *Check) Close() {
	if c.logged {
		return
	}
	c.logged = true
	if err := panics.Catch(c.options.Logger, "ending a check", c.finish); err != nil {
		c.refusePanic(err) // No request passes without a line in the log.
		c.finish()
	}
}

func (c *Check) finish() {
	if !c.settled {
		c.resume()
		c.refuse(errAbandoned)
	}
	result := c.result()
	c.options.Log.Write(&result, c.redaction())
	// The line is written, so a panic from here on must not change the verdict.
	_ = panics.Catch(c.options.Logger, "counting a check", func() { c.options.Telemetry.EndCheck(c.span, &result) })
}
