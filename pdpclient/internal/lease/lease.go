// Package lease keeps a remote value, such as a token or metadata, up to date
// with one fetch at a time that belongs to no caller.
package lease

import (
	"context"
	"sync"
	"sync/atomic"
	"time"
)

// Lease is the outcome of a fetch, and how long it holds.
type Lease[T any] struct {
	Value T
	Err   error
	// Renew is when the next use starts another fetch.
	Renew time.Time
	// Expires, unless zero, is when uses begin to wait for that fetch. It is not
	// before Renew.
	Expires time.Time
}

// Keeper holds the latest lease. It has no goroutine between fetches.
type Keeper[T any] struct {
	fetch   func(ctx context.Context, last *Lease[T]) *Lease[T]
	current atomic.Pointer[Lease[T]]

	mu     sync.Mutex // guards flight and closed
	flight *flight[T]
	closed bool
}

type flight[T any] struct {
	cancel context.CancelFunc
	done   chan struct{}
	lease  *Lease[T] // set when done is closed
}

// Keep returns a Keeper that calls fetch when needed. Fetch sets its own
// timeout; last is nil the first time.
func Keep[T any](fetch func(ctx context.Context, last *Lease[T]) *Lease[T]) *Keeper[T] {
	return &Keeper[T]{fetch: fetch}
}

// Peek returns the latest lease, or nil. It never fetches.
func (k *Keeper[T]) Peek() *Lease[T] { return k.current.Load() }

// Get returns the value, and waits only if no lease holds.
func (k *Keeper[T]) Get(ctx context.Context) (T, error) {
	held, now := k.current.Load(), time.Now()
	if held != nil && now.Before(held.Renew) {
		return held.Value, held.Err
	}
	next := k.renew(held)
	if held != nil && (held.Expires.IsZero() || now.Before(held.Expires)) {
		return held.Value, held.Err
	}
	return next.wait(ctx)
}

// Renew fetches the value now, or joins the fetch that is under way.
func (k *Keeper[T]) Renew(ctx context.Context) (T, error) {
	return k.renew(k.current.Load()).wait(ctx)
}

// Hurry is [Keeper.Renew] without the wait.
func (k *Keeper[T]) Hurry() { k.renew(k.current.Load()) }

// Drop forgets a lease, unless a newer one has replaced it.
func (k *Keeper[T]) Drop(held *Lease[T]) { k.current.CompareAndSwap(held, nil) }

// Close ends the fetch that is under way. Later ones fail at once.
func (k *Keeper[T]) Close() {
	k.mu.Lock()
	last := k.flight
	k.closed = true
	k.mu.Unlock()
	if last != nil {
		last.cancel()
		<-last.done
	}
}

// renew returns the fetch that replaces held, and starts it if there is none.
func (k *Keeper[T]) renew(held *Lease[T]) *flight[T] {
	k.mu.Lock()
	defer k.mu.Unlock()
	if last := k.flight; last != nil {
		select {
		case <-last.done:
			if last.lease != held && last.lease == k.current.Load() {
				return last
			}
		default:
			return last
		}
	}
	ctx, cancel := context.WithCancel(context.Background())
	if k.closed {
		cancel()
	}
	next := &flight[T]{cancel: cancel, done: make(chan struct{})}
	k.flight = next
	go func() {
		defer cancel()
		next.lease = k.fetch(ctx, k.current.Load())
		k.mu.Lock()
		defer k.mu.Unlock()
		k.current.Store(next.lease)
		close(next.done)
	}()
	return next
}

func (f *flight[T]) wait(ctx context.Context) (value T, err error) {
	select {
	case <-f.done:
		return f.lease.Value, f.lease.Err
	case <-ctx.Done():
		return value, ctx.Err()
	}
}
