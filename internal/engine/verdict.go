package engine

import (
	"cmp"
	"errors"
	"net/http"
	"slices"
	"time"

	"github.com/authzen-pep/authzen-pep/authzen"
	"github.com/authzen-pep/authzen-pep/cache"
	"github.com/authzen-pep/authzen-pep/internal/engine/proxy"
	"github.com/authzen-pep/authzen-pep/internal/lib/limit"
	"github.com/authzen-pep/authzen-pep/internal/lib/panics"
	"github.com/authzen-pep/authzen-pep/internal/request"
	"github.com/authzen-pep/authzen-pep/pep"
)

// settle turns what decide returned into the verdict. A request passes only in
// one of three named cases, and is refused in every other.
func (c *Check) settle(code pep.Code, err error) {
	shadowed := c.shadowed() && !errors.Is(err, errNotAsked)

	var headers appHeaders
	if err == nil || c.excuses(err) || shadowed {
		headers = c.headersForApp()
		// Shadow mode logs the first reason to refuse, and not a header's later one.
		if headers.err != nil && (err == nil || c.excuses(err) || !headers.safe) {
			err = headers.err
		}
	}
	if c.call.BodyShed && errors.Is(err, request.ErrBodyTooLarge) {
		err = proxy.ErrNoRoom
	}
	switch {
	case headers.safe && err == nil && code.Status() == http.StatusOK:
		c.pass(headers, code, outcome{status: http.StatusOK, enforced: !shadowed})
	case headers.safe && c.excuses(err):
		c.passDespite(headers, proxy.RefusalOf(err))
	case headers.safe && shadowed:
		c.passDespite(headers, proxy.RefusalOf(err))
	default:
		c.refuse(proxy.RefusalOf(err))
	}
}

// excuses reports whether err is an outage of the PDP that on_pdp_error lets pass.
func (c *Check) excuses(err error) bool {
	return c.mayExcuse && err != nil && proxy.RefusalOf(err).Code == pep.PDPUnavailable
}

// appHeaders is what a pass does to the request and to its response.
type appHeaders struct {
	set, response pep.Headers
	remove        []string
	// err says why a header could not be made. That header is then removed.
	err error
	// safe is false if the app could be misled, so that nothing may let the request pass.
	safe bool
}

func (c *Check) headersForApp() appHeaders {
	var v pep.Verdict
	safe, err := c.match.Headers(&v, c.permit, c.searches)
	err = cmp.Or(err, c.appTokenErr)
	c.hideLoginCookies(&v)
	if unfit := c.call.CanPass(&v); safe && unfit != nil {
		safe, err = false, unfit
	}
	return appHeaders{set: v.Set, response: v.Response, remove: v.Remove, err: err, safe: safe}
}

func (c *Check) pass(headers appHeaders, code pep.Code, o outcome) {
	verdict := pep.Verdict{Pass: true, Code: code, Set: headers.set, Remove: headers.remove, Response: headers.response}
	c.label(&verdict)
	c.conclude(verdict, o)
}

// passDespite lets the request pass, and logs the refusal that it would have got.
func (c *Check) passDespite(headers appHeaders, r *pep.Refusal) {
	wouldBe := c.explain(r)
	c.pass(headers, r.Code, outcome{status: c.call.Status(&wouldBe), err: r})
}

func (c *Check) refuse(r *pep.Refusal) {
	verdict := c.explain(r)
	c.label(&verdict)
	if errors.Is(r, errNotAsked) {
		c.conclude(verdict, outcome{enforced: true})
		return
	}
	verdict = c.call.Refuse(verdict)
	c.conclude(verdict, outcome{status: verdict.Reply.Status, enforced: true, err: r})
}

// refusePanic refuses the request, and relies on nothing that the check had worked out.
func (c *Check) refusePanic(err error) {
	c.app, c.attempt = nil, attempt{}
	c.refuse(proxy.RefusalOf(err))
	c.options.Logger.Error("a check panicked, and its request was refused", "request_id", c.verdict.RequestID)
}

func (c *Check) conclude(verdict pep.Verdict, o outcome) {
	o.took = time.Since(c.start)
	if c.settled {
		o.took = c.outcome.took // The time that an upload took is not the check's.
	}
	c.verdict, c.outcome, c.settled = verdict, o, true
}

// label adds what ties a verdict to its log line and to the proxy's access log.
func (c *Check) label(verdict *pep.Verdict) {
	verdict.Cache = string(cmp.Or(c.cached, cache.None))
	if c.app != nil {
		verdict.App = c.app.Name
	}
	if c.match == nil {
		verdict.RequestID = request.ID(&c.call.Request)
		return
	}
	verdict.RequestID, verdict.Subject = c.match.ID, cmp.Or(c.match.Subject(), c.subject)
	if c.match.Rule != nil {
		verdict.Rule = c.match.Rule.Name
	}
}

// restate gives a refusal the code that the step which made it could not know.
func (c *Check) restate(err error) error {
	if err == nil {
		return nil
	}
	r := proxy.RefusalOf(err)
	noAnswer := r.Code == pep.PDPUnavailable || r.Code == pep.IdentityUnavailable || r.Code == pep.LookupUnavailable || r.Code == pep.ObligationFailed
	denied := r.Code == pep.Denied || r.Code == pep.InsufficientAuthorizationDetails
	switch {
	case noAnswer && c.failedWith(r, panics.ErrPanic):
		return &pep.Refusal{Code: pep.Misconfigured, Detail: proxy.OwnFault, Cause: r.Cause}
	case noAnswer && c.failedWith(r, limit.ErrOverloaded):
		return &pep.Refusal{Code: pep.Overloaded, Detail: "Too many requests are waiting for a decision.", Cause: r.Cause}
	case denied && c.match.Token == nil && c.match.Rule != nil && c.match.Rule.Anonymous:
		// The caller might be permitted after logging in.
		return &pep.Refusal{Code: pep.Unauthenticated, Detail: r.Detail, Cause: r.Cause}
	default:
		return r
	}
}

// failedWith reports whether cause is behind err, or behind any other failure of the attempt.
func (c *Check) failedWith(err, cause error) bool {
	return errors.Is(err, cause) || errors.Is(c.meter.Err, cause) ||
		slices.ContainsFunc(c.answers, func(a authzen.Answer) bool { return errors.Is(a.Err, cause) })
}
