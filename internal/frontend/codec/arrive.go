package codec

import (
	"context"
	"errors"
	"fmt"
	"time"

	"google.golang.org/grpc/peer"

	"github.com/authzen-pep/authzen-pep/internal/engine/proxy"
	"github.com/authzen-pep/authzen-pep/internal/frontend"
	"github.com/authzen-pep/authzen-pep/internal/lib/limit"
	"github.com/authzen-pep/authzen-pep/internal/lib/panics"
	"github.com/authzen-pep/authzen-pep/pep"
)

// ErrStillComing refuses a check that is late. Its receiver cannot be read again.
var ErrStillComing = &pep.Refusal{
	Code: pep.Overloaded, Detail: proxy.ErrTooManyArriving.Detail,
	Cause: errors.New("the check had not arrived after half of the proxy's timeout; add replicas, or raise that timeout"),
}

// Arrive takes a place for the stream of ctx, to be held while its first message is read.
// In a crowd that message may be long in coming, so the caller must call [Receiver.Limit].
func Arrive(ctx context.Context, budget *limit.Budget) (leave func(), crowded bool, _ error) {
	return budget.Arrivals.Enter(func() string {
		from, _ := peer.FromContext(ctx)
		return fmt.Sprintf("%p", from) // The connections of a Unix socket all have one address.
	})
}

// Limit gives the first message half of the proxy's timeout to arrive. In a flood, the
// connection may not carry all checks before that timeout.
func (r *Receiver) Limit(timeout time.Duration) {
	r.start, r.patience = time.Now(), min(timeout/2, frontend.Longest)
}

// Waited is the time since [Receiver.Limit], or 0 without a limit.
func (r *Receiver) Waited() time.Duration {
	if r.start.IsZero() {
		return 0
	}
	return time.Since(r.start)
}

// First is [Receiver.Next] for a stream's first message. Unless that is small, it returns
// a claim in the sender's share, and reports whether the claim could take the message.
func (r *Receiver) First(ctx context.Context, budget *limit.Budget) (_ *limit.Claim, fits bool, err error) {
	var size int
	if r.start.IsZero() {
		size, err = r.Next()
	} else {
		size, err = InTime(r, r.Next)
	}
	if size <= limit.Free {
		return nil, true, err
	}
	var sender limit.Owner
	if from, known := peer.FromContext(ctx); known {
		sender = limit.Peer(from.Addr)
	}
	claim := budget.Claim(sender)
	return claim, claim.Grow(size) == nil, nil
}

// InTime returns what read does, or [ErrStillComing] at the receiver's limit. It needs
// a goroutine, since gRPC has no other way to stop waiting. That ends with the stream.
func InTime[T any](r *Receiver, read func() (T, error)) (T, error) {
	var result, nothing T
	done := make(chan error, 1)
	go func() {
		done <- panics.Try(nil, "receiving a check", func() (err error) {
			result, err = read()
			return err
		})
	}()
	late := time.NewTimer(r.patience - r.Waited())
	defer late.Stop()
	select {
	case <-late.C:
		return nothing, ErrStillComing
	case err := <-done:
		return result, err
	}
}
