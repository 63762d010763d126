// Package frontend is how every front end calls a checker, so that all fail
// closed in the same way.
package frontend

import (
	"context"
	"log/slog"
	"runtime/debug"
	"time"

	"github.com/authzen-pep/authzen-pep/internal/engine/refusal"
	"github.com/authzen-pep/authzen-pep/pep"
)

// PartialBodyHeader is set by Envoy when it has buffered a body: "true" if it
// cut the body short, and else "false".
const PartialBodyHeader = "x-envoy-auth-partial-body"

// Call is the state of one check, in one allocation. It is used once.
type Call struct {
	Request pep.Request
	ctx     Context
}

// Check asks checker, who has until the given time. A panic becomes a refusal,
// and so does a pass with a header that cannot be written.
func (c *Call) Check(parent context.Context, checker pep.Checker, until time.Time) (verdict pep.Verdict) {
	c.ctx.Start(parent, until)
	defer func() {
		c.ctx.Release()
		if cause := recover(); cause != nil {
			slog.Error("a check panicked, and its request was refused", "panic", cause, "stack", string(debug.Stack()))
			verdict = pep.Verdict{Code: pep.Misconfigured, Detail: "The check failed; the server's log has the cause."}
		}
	}()
	verdict = checker.Check(&c.ctx, &c.Request)
	if !verdict.Pass {
		return verdict
	}
	if name, found := refusal.Unwritable(&verdict); found {
		slog.Error("a request was refused, since a header for it cannot be written", "header", name, "rule", verdict.Rule, "request_id", verdict.RequestID)
		verdict.Pass, verdict.Response = false, nil
		verdict.Code, verdict.Detail = pep.Misconfigured, "A header for the app cannot be written; the server's log names it."
	}
	return verdict
}
