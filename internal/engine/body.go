package engine

import (
	"errors"
	"time"

	"github.com/authzen-pep/authzen-pep/internal/lib/limit"
	"github.com/authzen-pep/authzen-pep/internal/request"
	"github.com/authzen-pep/authzen-pep/pep"
)

// MaxBody is how much of the body to fetch, after [NeedsBody].
func (c *Check) MaxBody() int64 { return c.match.MaxBody() }

// Owner is whose share the body counts against, after a step that has the body fetched.
func (c *Check) Owner() limit.Owner { return c.meter.Owner }

func (c *Check) canFetchBody() bool {
	state := c.call.Request.BodyState
	return c.call.FetchesBody && (state == pep.BodyUnknown || state == pep.BodyUnsent)
}

// needBody returns an error if the rule reads a body that is yet to be fetched, or
// must be streamed. That has to be known before the PDP is asked, even if only a
// header reads the body.
func (c *Check) needBody() error {
	if !c.call.FetchesBody {
		return nil
	}
	err := c.match.MissingBody()
	if errors.Is(err, request.ErrBodyNotSent) || c.newUpload(err) != nil {
		return err
	}
	return nil
}

// resume takes the wait for the body out of the check's time, as it is the client's.
func (c *Check) resume() {
	if !c.paused.IsZero() {
		c.start, c.paused = c.start.Add(time.Since(c.paused)), time.Time{}
	}
}

// Fail settles a check that cannot have its body, or the rest of it, and ends it.
// Shadow mode still lets the request pass. Fail returns what [Check.Inspect] has
// been given and has not released.
func (c *Check) Fail(err error) (held []byte) {
	held = c.fail(err)
	c.Close()
	return held
}

func (c *Check) fail(err error) (held []byte) {
	if c.upload != nil {
		held, c.upload = c.upload.Held(), nil
	}
	c.resume()
	c.settle("", err)
	return held
}
