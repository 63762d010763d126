// Package lease keeps a remote value fresh, such as a token or a key set. There
// is one fetch at a time, and it goes on when a caller stops waiting for it.
package lease

import (
	"context"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/authzen-pep/authzen-pep/internal/lib/panics"
)

// Lease is the outcome of a fetch, and how long it holds.
type Lease[T any] struct {
	Value T
	Err   error
	// From Refresh on, [Keeper.Get] starts another fetch. From Expires on, unless
	// that is zero, it also waits for it. Expires is not before Refresh.
	Refresh, Expires time.Time
}

// Keeper holds the latest lease. It has no goroutine between fetches.
type Keeper[T any] struct {
	logger   *slog.Logger
	fetch    func(ctx context.Context, last *Lease[T]) *Lease[T]
	current  atomic.Pointer[Lease[T]]
	lifetime context.Context
	cancel   context.CancelFunc

	mu      sync.Mutex // guards pending, and is held to store a fetched lease
	pending *Fetch[T]
}

// Fetch is one call of a keeper's function.
type Fetch[T any] struct {
	done  chan struct{}
	lease *Lease[T] // set before done is closed
}

// New returns a keeper that calls fetch when needed. Fetch sets its own timeout,
// and last is nil if there is no lease. If it panics, the next lease has the last
// value and the panic's error, and holds for a second.
func New[T any](logger *slog.Logger, fetch func(ctx context.Context, last *Lease[T]) *Lease[T]) *Keeper[T] {
	lifetime, cancel := context.WithCancel(context.Background()) //nolint:gosec // Close calls it.
	return &Keeper[T]{logger: logger, fetch: fetch, lifetime: lifetime, cancel: cancel}
}

// Peek returns the latest lease, or nil. It never fetches.
func (k *Keeper[T]) Peek() *Lease[T] { return k.current.Load() }

// Get returns the value, and waits only if no lease holds.
func (k *Keeper[T]) Get(ctx context.Context) (T, error) {
	held, now := k.current.Load(), time.Now()
	if held != nil && now.Before(held.Refresh) {
		return held.Value, held.Err
	}
	next := k.replace(held)
	if held != nil && (held.Expires.IsZero() || now.Before(held.Expires)) {
		return held.Value, held.Err
	}
	return next.Wait(ctx)
}

// RefreshAsync returns the fetch that is under way, and starts one if there is none.
func (k *Keeper[T]) RefreshAsync() *Fetch[T] { return k.replace(k.current.Load()) }

// Pending returns the fetch that is under way, or nil.
func (k *Keeper[T]) Pending() *Fetch[T] {
	k.mu.Lock()
	defer k.mu.Unlock()
	return k.pending
}

// Invalidate forgets a lease, unless a newer one has replaced it.
func (k *Keeper[T]) Invalidate(held *Lease[T]) { k.current.CompareAndSwap(held, nil) }

// Close cancels the fetch that is under way and waits for it. Later fetches get
// a context that is already canceled.
func (k *Keeper[T]) Close() {
	k.cancel()
	if fetch := k.Pending(); fetch != nil {
		<-fetch.done
	}
}

// replace returns the fetch that replaces held, and starts it if there is none.
func (k *Keeper[T]) replace(held *Lease[T]) *Fetch[T] {
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.pending != nil {
		return k.pending
	}
	last := k.current.Load()
	next := &Fetch[T]{done: make(chan struct{}), lease: last}
	if last != nil && last != held { // A fetch has ended since the caller looked.
		close(next.done)
		return next
	}
	k.pending = next
	go func() {
		if err := panics.Catch(k.logger, "refreshing a remote value", func() { next.lease = k.fetch(k.lifetime, last) }); err != nil {
			retry := time.Now().Add(time.Second)
			next.lease = &Lease[T]{Err: err, Refresh: retry, Expires: retry}
			if last != nil {
				next.lease.Value = last.Value
			}
		}
		k.mu.Lock()
		defer k.mu.Unlock()
		k.current.Store(next.lease)
		k.pending = nil
		close(next.done)
	}()
	return next
}

// Wait returns the outcome of the fetch, or the error of ctx if that ends first.
func (f *Fetch[T]) Wait(ctx context.Context) (value T, err error) {
	select {
	case <-f.done:
		return f.lease.Value, f.lease.Err
	case <-ctx.Done():
		return value, ctx.Err()
	}
}
