// Package engine is the way of a request: match, identify, map, ask, enforce.
// Every front end and every command that judges a request goes through it.
package engine

import (
	"context"
	"log/slog"
	"runtime/debug"
	"time"

	"github.com/authzen-pep/authzen-pep/cache"
	"github.com/authzen-pep/authzen-pep/internal/apps"
	"github.com/authzen-pep/authzen-pep/internal/observe/decisionlog"
	"github.com/authzen-pep/authzen-pep/internal/observe/telemetry"
	"github.com/authzen-pep/authzen-pep/mapping"
	"github.com/authzen-pep/authzen-pep/pep"
)

// Options holds an engine's parts. Only Apps is required, and Cache to ask a PDP.
type Options struct {
	Apps  *apps.Store
	Cache *cache.Cache
	// Obligations returns the types of obligation that the PDP advertises.
	Obligations func() []string
	Log         *decisionlog.Log
	Telemetry   *telemetry.Telemetry
	// Shadow passes every request, whatever the rules say.
	Shadow bool
}

// Engine is a [pep.Checker].
type Engine struct{ options Options }

// New returns an engine.
func New(options Options) *Engine {
	if options.Obligations == nil {
		options.Obligations = func() []string { return nil }
	}
	return &Engine{options}
}

// Check judges a request, and logs and counts the outcome.
func (e *Engine) Check(ctx context.Context, request *pep.Request) pep.Verdict {
	c := &check{Options: &e.options, request: request, span: e.options.Telemetry.StartCheck(request)}
	verdict := c.run(ctx)
	e.options.Log.Write(&c.record)
	e.options.Telemetry.EndCheck(c.span, &c.record)
	return verdict
}

// Trial says how [Engine.Try] departs from a real check.
type Trial struct {
	// Claims, unless nil, stands in for a verified credential.
	Claims map[string]any
	// Ask says to ask the PDP. Without it, a request that gets as far as its
	// questions is refused with an empty code.
	Ask bool
}

// Outcome is all that is known of a trial.
type Outcome struct {
	Verdict pep.Verdict
	Record  decisionlog.Record
	// App has no name if no app takes the host.
	App   *apps.App
	Match *mapping.Match
}

// Try judges a request as [Engine.Check] does, but logs nothing and calls no webhook.
func (e *Engine) Try(ctx context.Context, request *pep.Request, trial Trial) Outcome {
	c := &check{Options: &e.options, request: request, trial: &trial}
	verdict := c.run(ctx)
	return Outcome{verdict, c.record, c.app, c.match}
}

// run judges the request and fills in the record. A panic refuses it.
func (c *check) run(ctx context.Context) (verdict pep.Verdict) {
	c.start = time.Now()
	c.openRecord()
	defer func() {
		if cause := recover(); cause != nil {
			c.recordPanic(cause)
			slog.Error("a check panicked and was refused", "request_id", c.record.RequestID, "panic", cause, "stack", string(debug.Stack()))
			verdict = pep.Verdict{Code: c.record.Code, Detail: ownFault, RequestID: c.record.RequestID}
		}
		c.record.Duration = time.Since(c.start)
	}()
	code, err := c.decide(ctx)
	return c.conclude(ctx, code, err)
}
