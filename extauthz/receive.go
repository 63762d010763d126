package extauthz

import (
	"context"
	"errors"
	"time"

	"github.com/authzen-pep/authzen-pep/internal/engine/proxy"
	"github.com/authzen-pep/authzen-pep/internal/frontend"
	"github.com/authzen-pep/authzen-pep/internal/frontend/codec"
	"github.com/authzen-pep/authzen-pep/internal/lib/limit"
	"github.com/authzen-pep/authzen-pep/internal/lib/panics"
	"github.com/authzen-pep/authzen-pep/pep"
)

// maxSkipping is how many bodies without room may be skipped at once. Until its body has gone
// by, each check holds about 40 KiB in buffers and stacks, which are not in the budget.
const maxSkipping = 500

var errStillComing = &pep.Refusal{
	Code: pep.Overloaded, Detail: proxy.NoRoom,
	Cause: errors.New("the check had not arrived after half of the proxy's timeout; add replicas, or raise that timeout"),
}

// receive takes in a check within the budget. An error means that the stream is gone.
func (s service) receive(ctx context.Context, c *call, usual func(any) error) error {
	if s.budget == nil {
		var in codec.Message
		err := usual(&in)
		c.data = in.Bytes()
		return err
	}
	leave, err := codec.Arrive(ctx, s.budget)
	if err != nil {
		c.unreceived = proxy.ErrTooManyArriving
		return nil // The check is answered with a refusal.
	}
	defer leave()
	c.receiver = codec.NewReceiver(ctx, usual)
	claim, fits, err := c.receiver.First(ctx, s.budget)
	if err != nil {
		return err
	}
	if claim == nil {
		c.data, err = c.readRest()
		return err
	}
	c.Memory, c.BodyShed = claim, !fits
	if c.BodyShed {
		if err := s.skipping.Acquire(); err != nil {
			c.unreceived = proxy.ErrNoRoom
			return nil // The check is answered with a refusal.
		}
		defer s.skipping.Release()
	}
	c.receiveInTime(ctx)
	return nil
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

// receiveInTime gives a large check half of the proxy's timeout to arrive. In a flood,
// the connection may not carry all of them before that timeout.
func (c *call) receiveInTime(ctx context.Context) {
	start, patience := time.Now(), frontend.Longest
	if until, has := ctx.Deadline(); has {
		patience = min(until.Sub(start)/2, patience)
	}
	var data []byte
	done := make(chan error, 1)
	go func() {
		done <- panics.Try(nil, "receiving a check", func() (err error) {
			data, err = c.readRest()
			return err
		})
	}()
	late := time.NewTimer(patience)
	defer late.Stop()
	select {
	case <-late.C:
		c.unreceived = errStillComing // The goroutine ends with the stream.
	case err := <-done:
		c.data = data
		if errors.Is(err, limit.ErrNoMemory) {
			c.unreceived = proxy.ErrNoRoom
		} else if err != nil {
			c.unreceived = errMalformed
		}
	}
	c.transfer = time.Since(start)
}
