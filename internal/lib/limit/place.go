package limit

import "context"

// Place is one request's claim on a limiter. Only the goroutine that runs the
// request may use it.
type Place struct {
	// Limiter is nil if the request may not wait at all.
	Limiter *Limiter
	// Owner may change as more is learned of the caller. The next [Acquire] then
	// moves the place to the new owner's share.
	Owner Owner
	// Waiter, unless nil, frees what the request can do without while it waits. Its
	// error is that of [Acquire].
	Waiter interface{ BeforeWait() error }
	// Err says why [Acquire] failed, if it has.
	Err error

	held   bool
	holder Owner
	ctx    placeContext
}

type placeKey struct{}

// placeContext is like the context of [context.WithValue], but needs no allocation.
type placeContext struct {
	context.Context
	place *Place
}

func (c *placeContext) Value(key any) any {
	if key == (placeKey{}) {
		return c.place
	}
	return c.Context.Value(key)
}

// WithPlace returns a context through which [Acquire] finds the place. A place has only one.
func WithPlace(ctx context.Context, place *Place) context.Context {
	place.ctx = placeContext{ctx, place}
	return &place.ctx
}

// OwnerOf returns the owner of the request of ctx, or the zero Owner.
func OwnerOf(ctx context.Context) Owner {
	if p, ok := ctx.Value(placeKey{}).(*Place); ok {
		return p.Owner
	}
	return Owner{}
}

// Acquire reports whether the request of ctx may wait. It takes one place however
// often it is called, and once it has failed it always does. After an error the
// caller must start no work, and must return an error that wraps it. A context
// without a [Place] may always wait.
func Acquire(ctx context.Context) error {
	p, _ := ctx.Value(placeKey{}).(*Place)
	switch {
	case p == nil:
		return nil
	case p.Limiter == nil:
		p.Err = ErrMustWait
	case p.Err == nil && (!p.held || p.holder != p.Owner):
		p.Release()
		p.Err = p.Limiter.Take(p.Owner, 1)
		p.held, p.holder = p.Err == nil, p.Owner
	}
	if p.Err == nil && p.Waiter != nil {
		p.Err = p.Waiter.BeforeWait()
	}
	return p.Err
}

// Await waits until done is closed or ctx ends. It reports whether done is closed, even if ctx has ended too.
func Await(ctx context.Context, done <-chan struct{}) bool {
	select {
	case <-done:
	case <-ctx.Done():
	}
	select {
	case <-done:
		return true
	default:
		return false
	}
}

// LeaveLoop returns [ErrMustWait] if the request of ctx runs on a host's event loop. Code
// calls it before work that waits for nothing but takes long, such as checking a signature.
func LeaveLoop(ctx context.Context) error {
	if p, _ := ctx.Value(placeKey{}).(*Place); p != nil && p.Limiter == nil {
		p.Err = ErrMustWait
		return p.Err
	}
	return nil
}

// Release gives back the place, if it was taken.
func (p *Place) Release() {
	if p.held {
		p.held = false
		p.Limiter.Return(p.holder, 1)
	}
}
