// Package frontend holds what the transports share, so that all of them fail
// closed in the same way and keep to the proxy's deadline. A front end only
// translates: it never changes a verdict.
package frontend

import (
	"context"
	"log/slog"
	"time"

	"github.com/authzen-pep/authzen-pep/internal/engine/proxy"
	"github.com/authzen-pep/authzen-pep/internal/lib/panics"
	"github.com/authzen-pep/authzen-pep/pep"
)

// PartialBodyHeader is set by Envoy when it has buffered a body: "true" if it
// cut the body short, and else "false".
const PartialBodyHeader = "x-envoy-auth-partial-body"

// Call is the state of one check, in one allocation. It is used once.
type Call struct {
	proxy.Call
	ctx deadlineContext
}

// Answer reads a check, has decider judge it until the given time, and writes
// the verdict. Read fills in the call, and its error makes the request unreadable.
//
// A proxy may let a request in when its check fails, so a panic in any of the
// three also ends in a refusal being written.
func (c *Call) Answer(parent context.Context, until time.Time, logger *slog.Logger, read func() error, decider proxy.Decider, write func(pep.Verdict)) {
	c.Unreadable = panics.Try(logger, "reading a check", read)
	c.ctx.parent, c.ctx.deadline = parent, until
	defer c.ctx.release()
	if panics.Catch(logger, "answering a check", func() { write(decider.Decide(&c.ctx, &c.Call)) }) != nil {
		write(c.Refuse(pep.Verdict{Code: pep.Misconfigured, Detail: proxy.OwnFault}))
	}
}
