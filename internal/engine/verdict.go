package engine

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"net/http"
	"slices"

	"github.com/authzen-pep/authzen-pep/cache"
	"github.com/authzen-pep/authzen-pep/internal/decision/rar"
	"github.com/authzen-pep/authzen-pep/internal/engine/refusal"
	"github.com/authzen-pep/authzen-pep/pep"
)

// ownFault is all that a caller is told of a fault in this program.
const ownFault = "The authorization service failed."

// conclude turns what decide gave into a verdict, and completes the record.
func (c *check) conclude(ctx context.Context, code pep.Code, err error) pep.Verdict {
	if err != nil {
		err = c.restate(ctx, refusalOf(err))
	}
	shadowed := c.shadowed() && !errors.Is(err, errNotAsked)
	excused := c.mayExcuse && err != nil && refusalOf(err).Code == pep.PDPUnavailable

	verdict := pep.Verdict{Pass: err == nil || excused || shadowed, Code: code}
	if verdict.Pass {
		safe, headerErr := c.match.Headers(&verdict, c.permit, c.searches)
		if !safe || headerErr != nil && (err == nil || excused) {
			verdict.Pass, err = safe && shadowed, headerErr
		}
	}
	// What would have happened goes to the log, also where the request passes.
	outcome := verdict
	if err != nil {
		outcome = c.refuse(refusalOf(err))
	}
	c.closeRecord(&outcome, err)
	c.record.Enforced = !verdict.Pass || !shadowed && !excused
	if !verdict.Pass {
		verdict = outcome
	}

	verdict.Code, verdict.RequestID = outcome.Code, c.record.RequestID
	verdict.Rule, verdict.Subject, verdict.Cache = c.record.Rule, c.record.Subject, c.record.Cache
	return verdict
}

// refusalOf returns the refusal in err. An error without one is our own fault.
func refusalOf(err error) *pep.Refusal {
	if r, ok := errors.AsType[*pep.Refusal](err); ok {
		return r
	}
	return &pep.Refusal{Code: pep.Misconfigured, Detail: ownFault, Cause: err}
}

// restate gives a refusal the code that the step which made it could not know.
func (c *check) restate(ctx context.Context, r *pep.Refusal) *pep.Refusal {
	switch r.Code {
	case pep.PDPUnavailable, pep.IdentityUnavailable, pep.ObligationFailed:
		// A check's context is cancelled only if it found no place to wait.
		if errors.Is(ctx.Err(), context.Canceled) || c.wasShed(r) {
			return &pep.Refusal{Code: pep.Overloaded, Detail: "Too many requests are waiting for a decision.", Cause: r.Cause}
		}
	case pep.Denied, pep.InsufficientAuthorizationDetails:
		if c.match.Token == nil && c.match.Rule.Anonymous {
			return &pep.Refusal{Code: pep.Unauthenticated, Detail: r.Detail, Cause: r.Cause}
		}
	default:
	}
	return r
}

// wasShed reports whether the cache left the PDP unasked for any question or search.
func (c *check) wasShed(r *pep.Refusal) bool {
	for _, answer := range c.record.Answers {
		if errors.Is(answer.Err, cache.ErrOverloaded) {
			return true
		}
	}
	return errors.Is(r, cache.ErrOverloaded)
}

// refuse makes the verdict of a refusal, with all that helps the caller on.
func (c *check) refuse(r *pep.Refusal) pep.Verdict {
	verdict := pep.Verdict{Code: r.Code, Detail: r.Detail, Response: c.app.CORS.Headers(c.request)}
	if missing, ok := errors.AsType[*rar.Missing](r); ok && r.Code == pep.InsufficientAuthorizationDetails {
		verdict.Members = map[string]any{"authorization_details": missing.Details}
	}
	if r.Code.Status() != http.StatusUnauthorized {
		return verdict
	}
	// Logging in again would not step up, so that would send a browser in circles.
	if r.Code != pep.StepUp && c.request.Method == http.MethodGet && refusal.PrefersHTML(c.request.Headers) {
		var err error
		if verdict.Location, err = c.match.LoginURL(); err != nil {
			slog.Warn("login_url cannot be made, so the caller gets a challenge", "app", c.app.Name, "error", err)
		}
	}
	if verdict.Location == "" {
		value := challenge(cmp.Or(c.app.Name, "app"), c.match.Rule.BasicChallenge, r)
		verdict.Response = append(slices.Clip(verdict.Response), pep.Header{Name: "www-authenticate", Value: value})
	}
	return verdict
}
