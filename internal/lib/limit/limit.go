// Package limit bounds how many requests may wait for other services at once.
//
// The owner of a request gives it a [Place]. Code that is about to wait for
// another service, or to start work there, first calls [Acquire]. A request that
// is answered from memory therefore takes no place.
package limit

import (
	"context"
	"errors"
	"sync/atomic"
)

var (
	// ErrOverloaded means that all places are taken.
	ErrOverloaded = errors.New("too many requests are waiting")
	// ErrMustWait means that a request which may not wait cannot go on without waiting.
	ErrMustWait = errors.New("the request would have to wait")
)

// Refused reports whether err comes from a request that was not allowed to wait.
func Refused(err error) bool { return errors.Is(err, ErrOverloaded) || errors.Is(err, ErrMustWait) }

// Limiter has a fixed number of places. It is safe for concurrent use.
type Limiter struct {
	size  int64
	taken atomic.Int64
}

// New returns a limiter with size places.
func New(size int) *Limiter { return &Limiter{size: int64(size)} }

// Acquire takes a place, or returns [ErrOverloaded] at once.
func (l *Limiter) Acquire() error {
	for taken := l.taken.Load(); taken < l.size; taken = l.taken.Load() {
		if l.taken.CompareAndSwap(taken, taken+1) {
			return nil
		}
	}
	return ErrOverloaded
}

// Release gives back a place that [Limiter.Acquire] took.
func (l *Limiter) Release() { l.taken.Add(-1) }

// Taken counts the places that are in use.
func (l *Limiter) Taken() int { return int(l.taken.Load()) }

// Place is one request's claim on a limiter. Only the goroutine that runs the
// request may use it.
type Place struct {
	// Limiter is nil if the request may not wait at all.
	Limiter *Limiter
	// Err says why [Acquire] failed, if it has.
	Err  error
	held bool
}

type placeKey struct{}

// WithPlace returns a context through which [Acquire] finds the place.
func WithPlace(ctx context.Context, place *Place) context.Context {
	return context.WithValue(ctx, placeKey{}, place)
}

// Acquire reports whether the request of ctx may wait. It takes the request's
// place the first time, and gives the same result each later time. After an
// error the caller must start no work, and must return an error that wraps it.
// A context without a [Place] may always wait.
func Acquire(ctx context.Context) error {
	p, _ := ctx.Value(placeKey{}).(*Place)
	switch {
	case p == nil:
		return nil
	case p.Limiter == nil:
		p.Err = ErrMustWait
	case !p.held && p.Err == nil:
		p.Err = p.Limiter.Acquire()
		p.held = p.Err == nil
	}
	return p.Err
}

// Release gives back the place, if it was taken.
func (p *Place) Release() {
	if p.held {
		p.held = false
		p.Limiter.Release()
	}
}
