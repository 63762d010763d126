package frontend

import (
	"context"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// Longest bounds a check whose proxy would wait longer, or does not say.
	Longest = 30 * time.Second
	// MaxWaiting is how many checks may wait at once. It is below the 1,024
	// requests at which Envoy's circuit breaker, which can fail open, trips.
	MaxWaiting = 1000

	leastMargin = 20 * time.Millisecond
)

// waiting counts the armed contexts. The limit is the process's, so all
// listeners share it.
var waiting atomic.Int32

// Budget is how long a check may take if the proxy waits for timeout: all but
// a tenth, which is at least 20 ms and at most half.
func Budget(timeout time.Duration) time.Duration {
	return min(timeout-min(max(timeout/10, leastMargin), timeout/2), Longest)
}

// Context is the context of one check. The first call of Done starts its timer
// and takes one of the [MaxWaiting] places.
//
// It ends with [context.DeadlineExceeded] when its time is up, and with
// [context.Canceled] if there was no place. Its parent gives only values: a
// proxy that hangs up does not end it, so the log has the real outcome and
// obligations are not cut short.
type Context struct {
	parent   context.Context
	deadline time.Time

	mu       sync.Mutex
	armed    context.Context // nil until something waits
	release  func()          // nil unless a place is held
	released bool
}

// Start readies a zero Context. The caller must call [Context.Release].
func (c *Context) Start(parent context.Context, deadline time.Time) {
	c.parent, c.deadline = parent, deadline
}

// Release ends the context and gives back its place.
func (c *Context) Release() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.released = true
	if c.release != nil {
		c.release()
		c.release = nil
	}
}

// Deadline returns the time by which the check must end.
func (c *Context) Deadline() (time.Time, bool) { return c.deadline, true }

// Done arms the context.
func (c *Context) Done() <-chan struct{} {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.arm().Done()
}

// Err does not arm a context that has time left.
func (c *Context) Err() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.armed == nil && !c.released && time.Until(c.deadline) > 0 {
		return nil
	}
	return c.arm().Err()
}

// Value asks the armed context where there is one, which lets contexts derived
// from this one attach without a goroutine.
func (c *Context) Value(key any) any {
	c.mu.Lock()
	armed := c.armed
	c.mu.Unlock()
	if armed != nil {
		return armed.Value(key)
	}
	return context.WithoutCancel(c.parent).Value(key)
}

func (c *Context) arm() context.Context {
	if c.armed != nil {
		return c.armed
	}
	armed, cancel := context.WithDeadline(context.WithoutCancel(c.parent), c.deadline)
	c.armed = armed
	if c.released || armed.Err() != nil || !takePlace() {
		cancel()
		return armed
	}
	c.release = func() {
		cancel()
		waiting.Add(-1)
	}
	return armed
}

func takePlace() bool {
	for {
		taken := waiting.Load()
		if taken >= MaxWaiting {
			return false
		}
		if waiting.CompareAndSwap(taken, taken+1) {
			return true
		}
	}
}

// Waiting is the number of places that are taken.
func Waiting() int { return int(waiting.Load()) }
