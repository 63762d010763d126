package frontend

import (
	"context"
	"sync"
	"time"
)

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
