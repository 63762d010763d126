package engine

import (
	"context"
	"time"

	"github.com/authzen-pep/authzen-pep/internal/engine/proxy"
	"github.com/authzen-pep/authzen-pep/internal/lib/limit"
	"github.com/authzen-pep/authzen-pep/internal/lib/panics"
	"github.com/authzen-pep/authzen-pep/pep"
)

const (
	// leastGrace is the shortest time that a check has to settle once its deadline has passed.
	leastGrace = 5 * time.Millisecond
	// maxSupervised bounds the costly attempts under way. The places bound those that wait, but
	// in a burst thousands more could pile up, each with its memory, before they ask for one.
	maxSupervised = 2 * proxy.MaxWaiting
)

// supervise makes a costly attempt on a goroutine of its own, and gives the verdict
// itself if that is still busy just after the deadline. The attempt works on a copy
// of the check and logs nothing, so whichever verdict is given has the only line.
func (c *Check) supervise(ctx context.Context) Step {
	deadline, has := ctx.Deadline()
	if !has {
		return c.try(ctx, c.options.Limiter, false)
	}
	supervised := c.options.supervised
	if count := supervised.Add(1); count > maxSupervised {
		supervised.Add(-1)
		return c.refuseByHead(ctx, overloaded(limit.ErrOverloaded))
	}
	worker, steps := new(*c), make(chan Step, 1)
	worker.call = new(*c.call)
	c.call.Request.Body = nil // The worker may want to free it.
	go func() {
		step := Done
		_ = panics.Catch(worker.options.Logger, "judging a request", func() { step = worker.try(ctx, worker.options.Limiter, false) })
		supervised.Add(-1)
		steps <- step
	}()
	// This is half of the margin that a front end leaves before the proxy's timeout.
	left := time.Until(deadline)
	late := time.NewTimer(left + max(left/20, leastGrace))
	defer late.Stop()
	select {
	case step := <-steps:
		call := c.call
		*call, *c = *worker.call, *worker
		c.call = call
		return step
	case <-late.C:
		return c.refuseByHead(ctx, errLate)
	}
}

// refuseByHead settles a check from its head alone, which is what shadow mode needs.
// It waits for nothing, and its meter allows no work.
func (c *Check) refuseByHead(ctx context.Context, cause error) Step {
	refuse := func() {
		c.call.Request.Body, c.call.Request.BodyState, c.upload = nil, pep.BodyCut, nil
		m := c.startAttempt(ctx, nil)
		defer m.end()
		m.err = cause
		_ = c.findRule() // The request is refused whatever that says.
		c.settle("", c.refuseAnyone(m.ctx, cause))
	}
	if err := panics.Catch(c.options.Logger, "refusing a costly check", refuse); err != nil {
		c.refusePanic(err)
	}
	return Done
}
