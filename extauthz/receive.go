package extauthz

import (
	"context"
	"errors"
	"math"
	"time"

	"github.com/authzen-pep/authzen-pep/internal/engine/proxy"
	"github.com/authzen-pep/authzen-pep/internal/frontend/codec"
	"github.com/authzen-pep/authzen-pep/internal/lib/limit"
)

// maxSkipping is how many bodies without room may be skipped at once. Until its body has gone
// by, each check holds about 40 KiB in buffers and stacks, which are not in the budget.
const maxSkipping = 500

// receive takes in a check within the budget. An error means that the stream is gone.
func (s service) receive(ctx context.Context, c *call, usual func(any) error) error {
	if s.budget == nil {
		var in codec.Message
		err := usual(&in)
		c.data = in.Bytes()
		return err
	}
	leave, crowded, err := codec.Arrive(ctx, s.budget)
	if err != nil {
		c.unreceived = proxy.ErrTooManyArriving
		return nil // The check is answered with a refusal.
	}
	defer leave()
	c.receiver = codec.NewReceiver(ctx, usual)
	if crowded {
		c.receiver.Limit(timeLeft(ctx))
	}
	claim, fits, err := c.receiver.First(ctx, s.budget)
	switch {
	case errors.Is(err, codec.ErrStillComing):
		c.unreceived = err
		return nil
	case err != nil:
		return err
	case !crowded && claim == nil:
		c.data, err = c.readRest()
		return err
	case !crowded: // A large check is slow to come even alone.
		c.receiver.Limit(timeLeft(ctx))
	}
	c.Memory, c.BodyShed = claim, !fits
	if c.BodyShed {
		if err := s.skipping.Acquire(); err != nil {
			c.unreceived = proxy.ErrNoRoom
			return nil // The check is answered with a refusal.
		}
		defer s.skipping.Release()
	}
	return c.receiveInTime(ctx)
}

// readRest leaves out a body for which there is no room. The engine decides whether
// it can do without.
func (c *call) readRest() (data []byte, err error) {
	if c.BodyShed {
		data, err = c.receiver.WithoutBody(c.Memory)
	} else {
		data, err = c.receiver.All()
	}
	if err == nil { // To answer before the proxy has ended its side would reset the stream.
		_, _ = c.receiver.Next()
	}
	return data, err
}

// receiveInTime is for a check that is large, or one of a crowd.
func (c *call) receiveInTime(ctx context.Context) error {
	data, err := codec.InTime(&c.receiver, c.readRest)
	switch {
	case err == nil:
		c.data = data
	case errors.Is(err, codec.ErrStillComing):
		c.unreceived = err
	case errors.Is(err, limit.ErrNoMemory):
		c.unreceived = proxy.ErrNoRoom
	case ctx.Err() != nil:
		return err
	default:
		c.unreceived = errMalformed
	}
	return nil
}

// timeLeft is how much longer the proxy waits, as far as the server can tell.
func timeLeft(ctx context.Context) time.Duration {
	if until, has := ctx.Deadline(); has {
		return time.Until(until)
	}
	return math.MaxInt64
}
