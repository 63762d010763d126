package engine

import (
	"context"
	"errors"
	"net/http"
	"net/url"
	"slices"

	"github.com/authzen-pep/authzen-pep/internal/decision"
	"github.com/authzen-pep/authzen-pep/internal/engine/proxy"
	"github.com/authzen-pep/authzen-pep/internal/engine/refusal"
	"github.com/authzen-pep/authzen-pep/internal/identity"
	"github.com/authzen-pep/authzen-pep/pep"
)

// maxCookieHeader is the longest value that Envoy lets a check give a header.
const maxCookieHeader = 16 << 10

// OtherOrigin starts the logged error of a request that is denied because another origin sent it with a login's cookie.
const OtherOrigin = "A page of another origin cannot act with your login"

var errForged = &pep.Refusal{
	Code: pep.Denied, Detail: OtherOrigin + ".",
	Cause: errors.New("if that origin is yours, name it in cors.origins"),
}

// isForLogin reports whether the request is for one of the paths of the app's login source.
func (c *Check) isForLogin() bool {
	return c.visit != nil && c.misdirected == nil && identity.IsLoginPath(c.call.Request.Target)
}

// serveLogin answers a request for one of the login source's paths.
func (c *Check) serveLogin(ctx context.Context) error {
	c.match.Rule = nil
	if c.meter.err != nil {
		return c.meter.err
	}
	c.meter.mayRestart = false // A code can be redeemed only once.
	c.visit.Dry = c.trial != nil || c.shadowed()
	reply, err := c.visit.Serve(ctx)
	c.login = &reply
	if reply.Caller != nil {
		c.subject = reply.Caller.Subject
	}
	if err != nil {
		return err
	}
	return errAnswered
}

// checkSession does what a caller who is known by a login's cookie needs besides.
func (c *Check) checkSession(ctx context.Context) error {
	if !c.caller.FromLogin() {
		return nil
	}
	if c.visit.MayBeForged() && c.app.CORS.Headers(&c.call.Request).Get("access-control-allow-credentials") == "" {
		return errForged
	}
	if !c.visit.RenewalIsDue(c.caller) || c.trial != nil || c.shadowed() || !refusal.PrefersHTML(c.call.Request.Headers) {
		return nil
	}
	if reply := c.visit.Renew(ctx); reply.Location != "" {
		c.login = &reply
		return errAnswered
	}
	return nil
}

// offerLogin sends a refused browser to the issuer, if a login may help. It
// returns err, or why the browser cannot be sent.
func (c *Check) offerLogin(ctx context.Context, err error) error {
	if c.visit == nil || err == nil || c.login != nil {
		return err
	}
	code := proxy.RefusalOf(err).Code
	if code.Status() != http.StatusUnauthorized || !c.visit.Navigates() || !refusal.PrefersHTML(c.call.Request.Headers) {
		return err
	}
	// Another source's credential would come again, and be judged as it was.
	if !c.caller.FromLogin() && (c.match.Token != nil || c.caller != nil || code == pep.InvalidToken) {
		return err
	}
	var params url.Values
	if stepUp, ok := errors.AsType[*decision.StepUp](err); ok {
		params = stepUp.Params()
	} else if page, _ := c.match.LoginURL(); page != "" {
		return err
	}
	c.visit.Dry = c.trial != nil || c.shadowed()
	reply, startErr := c.visit.Start(ctx, params)
	c.login = &reply
	if startErr != nil {
		return c.restate(startErr)
	}
	return err
}

// loggedOutPage links to the app rather than going there, since an issuer
// that has no logout of its own would log the user in again at once.
const loggedOutPage = `<!doctype html><html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width,initial-scale=1">` +
	`<meta name="color-scheme" content="light dark"><title>Logged out</title></head>` +
	`<body><main><h1>You have logged out</h1><p><a href="/">Back to the app</a></p></main></body></html>`

// wordForLogin puts what the login source has to say into a refusal's verdict.
func (c *Check) wordForLogin(verdict *pep.Verdict) {
	if verdict.Code != pep.Answered {
		verdict.Location, verdict.Response = c.login.Location, slices.Concat(verdict.Response, c.login.Cookies)
		return
	}
	reply := &pep.Reply{Status: http.StatusFound, Headers: pep.Headers{{Name: "location", Value: c.login.Location}}}
	if c.login.Location == "" {
		reply = &pep.Reply{Status: http.StatusOK, Headers: pep.Headers{{Name: "content-type", Value: "text/html; charset=utf-8"}}, Body: loggedOutPage}
	}
	reply.Headers = slices.Concat(reply.Headers, c.login.Cookies, pep.Headers{
		{Name: refusal.CodeHeader, Value: string(pep.Answered)}, {Name: "cache-control", Value: "no-store"},
	})
	verdict.Reply = reply
}

// hideLoginCookies gives the app the Cookie header as the rules saw it, unless they change it themselves.
func (c *Check) hideLoginCookies(verdict *pep.Verdict) {
	// A proxy that copies a list of headers from the reply would drop one that is not there.
	if c.visit == nil || !c.visit.HadCookies() && !c.call.Request.CannotRemove {
		return
	}
	if _, lines := verdict.Set.Lookup("cookie"); lines > 0 || slices.Contains(verdict.Remove, "cookie") {
		return
	}
	rest := pep.Headers{{Name: "cookie", Value: c.call.Request.Headers.Get("cookie")}}
	switch _, unwritable := refusal.Unwritable(&pep.Verdict{Set: rest}); {
	case rest[0].Value == "":
		verdict.Remove = append(slices.Clip(verdict.Remove), "cookie")
	case !unwritable && len(rest[0].Value) <= maxCookieHeader: // Otherwise the app's own cookies would be lost.
		verdict.Set = append(slices.Clip(verdict.Set), rest...)
	}
}
