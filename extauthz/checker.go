package extauthz

import (
	"context"
	"log/slog"
	"sync"

	"github.com/authzen-pep/authzen-pep/internal/engine/proxy"
	"github.com/authzen-pep/authzen-pep/internal/lib/limit"
	"github.com/authzen-pep/authzen-pep/pep"
)

// guard makes a [proxy.Decider] of a checker from outside this module, by keeping
// the promises of the package's comment for it. Our own engine keeps them itself.
type guard struct {
	checker pep.Checker
	waiting *limit.Limiter
	logger  *slog.Logger
}

func (g guard) Decide(ctx context.Context, call *proxy.Call) pep.Verdict {
	if call.Unreadable != nil {
		return call.Refuse(proxy.VerdictOf(call.Unreadable, ""))
	}
	verdict := g.check(ctx, new(call.Request)) // The checker may keep its copy.
	if call.Request.Method == "" && verdict.Code != pep.NoRule {
		return call.Refuse(pep.Verdict{Code: pep.NoRule, Detail: "The check has no HTTP request.", RequestID: verdict.RequestID})
	}
	if !verdict.Pass {
		return call.Refuse(verdict)
	}
	if err := call.CanPass(&verdict); err != nil {
		g.logger.Error("a request that the checker passed was refused", "error", err, "rule", verdict.Rule, "request_id", verdict.RequestID)
		refused := proxy.VerdictOf(err, verdict.RequestID)
		refused.Rule, refused.Subject, refused.Cache = verdict.Rule, verdict.Subject, verdict.Cache
		return call.Refuse(refused)
	}
	return verdict
}

// check runs the checker with a context that takes a place when it is waited on.
func (g guard) check(ctx context.Context, request *pep.Request) pep.Verdict {
	cancelable, cancel := context.WithCancel(ctx)
	defer cancel()
	waiter := &waitingContext{Context: cancelable, cancel: cancel, limiter: g.waiting}
	defer waiter.release()
	return g.checker.Check(waiter, request)
}

// waitingContext takes one of the limiter's places at the first call of Done,
// and cancels itself if there is none.
type waitingContext struct {
	context.Context
	cancel  context.CancelFunc
	limiter *limit.Limiter
	once    sync.Once
	held    bool
}

func (w *waitingContext) Done() <-chan struct{} {
	w.once.Do(func() {
		w.held = w.limiter.Acquire() == nil
		if !w.held {
			w.cancel()
		}
	})
	return w.Context.Done()
}

func (w *waitingContext) release() {
	w.once.Do(func() {}) // A goroutine that outlives the check must not take a place.
	if w.held {
		w.limiter.Release()
	}
}
