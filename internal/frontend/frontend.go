// Package frontend holds what the transports share, so that all of them fail
// closed in the same way and keep to the proxy's deadline. A front end only
// translates: it never changes a verdict.
package frontend

import (
	"context"
	"log/slog"
	"sync"
	"time"

	"github.com/authzen-pep/authzen-pep/internal/engine/proxy"
	"github.com/authzen-pep/authzen-pep/internal/lib/panics"
	"github.com/authzen-pep/authzen-pep/pep"
)

// PartialBodyHeader is set by Envoy when it has buffered a body: "true" if it
// cut the body short, and else "false".
const PartialBodyHeader = "x-envoy-auth-partial-body"

// Call is the state of one check, in one allocation. It is used once.
type Call struct {
	proxy.Call
	ctx deadlineContext
}

// Answer reads a check, has decider judge it until the given time, and writes
// the verdict. Read fills in the call, and its error makes the request unreadable.
//
// A proxy may let a request in when its check fails, so a panic in any of the
// three also ends in a refusal being written. The call has no body afterwards.
func (c *Call) Answer(parent context.Context, until time.Time, logger *slog.Logger, read func() error, decider proxy.Decider, write func(pep.Verdict)) {
	c.Unreadable = panics.Try(logger, "reading a check", read)
	c.ctx.parent, c.ctx.deadline = parent, until
	defer c.ctx.release()
	if panics.Catch(logger, "answering a check", func() { write(decider.Decide(&c.ctx, &c.Call)) }) != nil {
		write(c.Refuse(pep.Verdict{Code: pep.Misconfigured, Detail: proxy.OwnFault}))
	}
	c.Request.Body = nil // A stopped timer or an unsent reply may keep the call in memory.
}

// Within runs one step of a check that has several, with a context like that of [Call.Answer].
func Within(parent context.Context, until time.Time, step func(context.Context)) {
	ctx := &deadlineContext{parent: parent, deadline: until}
	defer ctx.release()
	step(ctx)
}

const (
	// Longest bounds a check whose proxy would wait longer, or does not say.
	Longest = 30 * time.Second

	leastMargin = 20 * time.Millisecond
)

// Budget is how long a check may take if the proxy waits for timeout. It leaves
// a margin of a tenth, which is at least 20 ms and at most half of the timeout.
func Budget(timeout time.Duration) time.Duration {
	return min(timeout-min(max(timeout/10, leastMargin), timeout/2), Longest)
}

// BudgetAfter is [Budget] for a check that took that long to arrive, and has that much of the timeout left.
// On a slow connection the check also began late, by a time that the server cannot see.
func BudgetAfter(transfer, left time.Duration) time.Duration {
	budget := Budget(left)
	return budget - min(transfer, budget/2)
}

// deadlineContext is like the context of [context.WithDeadline], but starts its
// timer only when something waits on it, which a cache hit never does.
//
// Its parent gives only values. A proxy that hangs up does not end it, so the
// log has the real outcome and obligations are not cut short.
type deadlineContext struct {
	parent   context.Context
	deadline time.Time

	mu       sync.Mutex      // It guards the fields below.
	timed    context.Context // It is nil until the timer is started.
	cancel   context.CancelFunc
	released bool
}

// release ends the context and stops its timer.
func (c *deadlineContext) release() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.released = true
	if c.cancel != nil {
		c.cancel()
	}
}

func (c *deadlineContext) Deadline() (time.Time, bool) { return c.deadline, true }

func (c *deadlineContext) Done() <-chan struct{} {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.startTimer().Done()
}

func (c *deadlineContext) Err() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.timed == nil && !c.released && time.Until(c.deadline) > 0 {
		return nil
	}
	return c.startTimer().Err()
}

// Value asks the timed context if there is one. Package context finds it that
// way, and then needs no goroutine to derive another context from this one.
func (c *deadlineContext) Value(key any) any {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.timed != nil {
		return c.timed.Value(key)
	}
	return context.WithoutCancel(c.parent).Value(key)
}

func (c *deadlineContext) startTimer() context.Context {
	if c.timed == nil {
		c.timed, c.cancel = context.WithDeadline(context.WithoutCancel(c.parent), c.deadline)
		if c.released {
			c.cancel()
		}
	}
	return c.timed
}
