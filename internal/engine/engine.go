// Package engine is the way of a request: match, identify, look up, map, ask, enforce.
// Every front end and every command that judges a request goes through it.
//
// decide.go shows that way, and verdict.go settles whether the request passes.
// An engine keeps no state outside itself, so a process may hold several.
package engine

import (
	"cmp"
	"context"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/authzen-pep/authzen-pep/internal/apps"
	"github.com/authzen-pep/authzen-pep/internal/engine/block"
	"github.com/authzen-pep/authzen-pep/internal/engine/lookup"
	"github.com/authzen-pep/authzen-pep/internal/engine/proxy"
	"github.com/authzen-pep/authzen-pep/internal/lib/limit"
	"github.com/authzen-pep/authzen-pep/internal/observe"
	"github.com/authzen-pep/authzen-pep/internal/observe/decisionlog"
	"github.com/authzen-pep/authzen-pep/internal/observe/telemetry"
	"github.com/authzen-pep/authzen-pep/mapping"
	"github.com/authzen-pep/authzen-pep/pep"
)

// Options holds an engine's parts, which the caller builds and closes. Only Apps
// is required, and PDPs if one is to be asked.
type Options struct {
	Apps *apps.Store
	// PDPs holds each by the name that rules give it, which is empty for the default one.
	PDPs      map[string]PDP
	Log       *decisionlog.Log
	Telemetry *telemetry.Telemetry
	// Logger takes warnings and panics. The default is [slog.Default].
	Logger *slog.Logger
	// Limiter bounds the checks that wait. By default it has [proxy.MaxWaiting] places.
	Limiter *limit.Limiter
	// Budget bounds the memory and the processors that requests take. By default it has [DefaultBudget] bytes.
	Budget *limit.Budget
	// Blocks holds the blocked subjects and the ended sessions. By default it is empty.
	Blocks *block.List
	// StoreLogout puts entries into Blocks, here and on the other replicas. If it is nil, logouts are only verified.
	StoreLogout func(context.Context, ...block.Entry) (replicas int, err error)
	// LogoutTTL is how long a logout is kept, unless a login lasts longer.
	LogoutTTL time.Duration
	// Lookups makes the calls of the rules' lookups. The default is a client that nobody closes.
	Lookups *lookup.Client
	// Shadow passes every request, whatever the rules say.
	Shadow bool

	// tenantIssuers is kept by each replica for the logouts that it has taken in.
	tenantIssuers *block.Issuers
	// supervised counts the costly attempts under way. It takes no lock, for which they could queue.
	supervised *atomic.Int32
}

// DefaultBudget is the bytes that requests may hold where nothing says how much memory there is.
const DefaultBudget = 96 << 20

// Engine is a [proxy.Decider] and a [pep.Checker]. It is safe for concurrent use.
type Engine struct{ options Options }

// New returns an engine.
func New(options Options) *Engine {
	options.Logger = cmp.Or(options.Logger, slog.Default())
	options.Limiter = cmp.Or(options.Limiter, limit.New(proxy.MaxWaiting))
	options.Budget = cmp.Or(options.Budget, limit.NewBudget(DefaultBudget))
	options.Blocks, options.tenantIssuers = cmp.Or(options.Blocks, new(block.List)), new(block.Issuers)
	options.supervised = new(atomic.Int32)
	if options.Lookups == nil {
		options.Lookups = lookup.New(options.Logger, nil)
	}
	return &Engine{options}
}

// Budget returns the budget from which a front end claims what it holds of a request.
func (e *Engine) Budget() *limit.Budget { return e.options.Budget }

// Begin starts a check that the front end takes through its steps, and closes.
func (e *Engine) Begin(call *proxy.Call) *Check { return new(e.newCheck(call)) }

func (e *Engine) newCheck(call *proxy.Call) Check {
	return Check{options: &e.options, call: call, start: time.Now(), span: e.options.Telemetry.StartCheck(&call.Request)}
}

// Decide takes a check to its end, for a front end that has all of the request
// and may wait.
func (e *Engine) Decide(ctx context.Context, call *proxy.Call) pep.Verdict {
	c := e.newCheck(call) // This one needs no allocation.
	c.Run(ctx)
	c.Close()
	return c.verdict
}

// Check is [Engine.Decide] behind a proxy that can carry out any verdict on a request, and filters no response.
func (e *Engine) Check(ctx context.Context, request *pep.Request) pep.Verdict {
	return e.Decide(ctx, &proxy.Call{Request: *request})
}

// Trial says how [Engine.Try] departs from a real check.
type Trial struct {
	// Claims, unless nil, stands in for a verified credential.
	Claims map[string]any
	// Replies stands in for the services of the lookups that it names.
	Replies map[string]any
	// Ask says to ask the PDP. Without it, a request that gets as far as its
	// questions is refused with an empty code.
	Ask bool
}

// Outcome is all that is known of a trial.
type Outcome struct {
	Verdict pep.Verdict
	Result  observe.Result
	// App has no name if no app takes the host.
	App   *apps.App
	Match *mapping.Match
	// AppTokenErr says why the token for the app cannot be made, even if the PDP was not asked.
	AppTokenErr error
	Lookups     []LookedUp
}

// Try judges a request as [Engine.Check] does, but logs nothing and calls no webhook.
func (e *Engine) Try(ctx context.Context, request *pep.Request, trial Trial) Outcome {
	options := e.options
	options.Log, options.Telemetry, options.StoreLogout = nil, nil, nil
	c := (&Engine{options}).Begin(&proxy.Call{Request: *request, FiltersResponse: true})
	c.trial = &trial
	c.Run(ctx)
	return Outcome{c.verdict, c.result(), c.app, c.match, c.appTokenErr, c.lookups.all()}
}
