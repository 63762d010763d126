package memo

import (
	"cmp"
	"context"
	"log/slog"
	"sync"
	"time"

	"github.com/authzen-pep/authzen-pep/internal/lib/limit"
	"github.com/authzen-pep/authzen-pep/internal/lib/panics"
)

// longestQueuing is how long a request without a deadline waits for its turn.
const longestQueuing = 5 * time.Second

// Calls bounds and merges the calls to one service. It is safe for concurrent use.
type Calls[V any] struct {
	logger *slog.Logger
	task   string
	// turns shares the service among callers, so that a flood delays only its sender.
	turns *limit.Queue

	mu      sync.Mutex // It guards pending.
	pending map[Key]*call[V]
}

type call[V any] struct {
	done  chan struct{} // It is closed once the other fields are set.
	value V
	err   error
}

// Ask makes one call. useful is false if the caller asked about something that
// does not exist, which leaves that caller a smaller share of the service.
type Ask[V any] func() (value V, useful bool, err error)

// NewCalls allows that many calls at a time. The task names them in the report of a panic.
func NewCalls[V any](logger *slog.Logger, task string, atOnce int) *Calls[V] {
	return &Calls[V]{logger: logger, task: task, turns: limit.NewQueue(atOnce), pending: map[Key]*call[V]{}}
}

// Do runs ask once for all the requests that wait for one key. It runs on a
// goroutine of its own, so that it goes on if any of them gives up.
func (c *Calls[V]) Do(ctx context.Context, key Key, ask Ask[V]) (value V, _ error) {
	call, err := c.joinOrStart(ctx, key, ask)
	if err != nil {
		return value, err
	}
	select {
	case <-call.done:
		return call.value, call.err
	case <-ctx.Done():
		return value, ctx.Err()
	}
}

// joinOrStart returns the call for a key. To start one takes a turn.
func (c *Calls[V]) joinOrStart(ctx context.Context, key Key, ask Ask[V]) (*call[V], error) {
	if err := cmp.Or(limit.Acquire(ctx), ctx.Err()); err != nil {
		return nil, err
	}
	c.mu.Lock()
	pending := c.pending[key]
	c.mu.Unlock()
	if pending != nil {
		return pending, nil
	}
	ctx, cancel := context.WithTimeout(ctx, longestQueuing)
	defer cancel()
	turn, err := c.turns.Wait(ctx, 1)
	if err != nil {
		return nil, err
	}
	return c.start(turn, key, ask), nil
}

// start makes the call, unless another request has done so during the wait for the turn.
func (c *Calls[V]) start(turn *limit.Turn, key Key, ask Ask[V]) *call[V] {
	c.mu.Lock()
	defer c.mu.Unlock()
	if pending := c.pending[key]; pending != nil {
		turn.End(false)
		return pending
	}
	started := &call[V]{done: make(chan struct{})}
	c.pending[key] = started
	go func() {
		var useful bool
		started.err = panics.Try(c.logger, c.task, func() (err error) {
			started.value, useful, err = ask()
			return err
		})
		c.mu.Lock()
		delete(c.pending, key)
		c.mu.Unlock()
		turn.End(!useful)
		close(started.done)
	}()
	return started
}
