package engine

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/authzen-pep/authzen-pep/internal/apps"
	"github.com/authzen-pep/authzen-pep/internal/engine/block"
	"github.com/authzen-pep/authzen-pep/internal/engine/proxy"
	"github.com/authzen-pep/authzen-pep/internal/engine/refusal"
	"github.com/authzen-pep/authzen-pep/internal/identity"
	"github.com/authzen-pep/authzen-pep/internal/lib/limit"
	"github.com/authzen-pep/authzen-pep/internal/lib/panics"
	"github.com/authzen-pep/authzen-pep/internal/request"
	"github.com/authzen-pep/authzen-pep/pep"
)

// LogoutPath is where an issuer posts its logout tokens, and MaxLogout the size of the largest form that it may post.
const (
	LogoutPath = identity.BackChannelPath
	MaxLogout  = 64 << 10
)

const useListener = "have the issuer post to that path of the admin listener"

var (
	errNoLogoutBody = &pep.Refusal{
		Code: pep.Misconfigured, Detail: "This proxy cannot relay a logout.",
		Cause: fmt.Errorf("%s, or have the proxy send the body: %w", useListener, request.ErrBodyNotSent),
	}
	errNoLogoutReply = &pep.Refusal{
		Code: pep.Misconfigured, Detail: "The logout is done, but this proxy cannot relay a success.",
		Cause: errors.New("over forward auth a 2xx is a pass; " + useListener),
	}
	errUnstored    = errors.New("storing the logout failed")
	errLargeLogout = &pep.Refusal{Code: pep.TooLarge, Detail: "The logout's form is larger than 64 KiB, or than the proxy sends."}

	logoutReply = &pep.Reply{
		Status: http.StatusOK, Headers: pep.Headers{{Name: refusal.CodeHeader, Value: string(pep.Answered)}, {Name: "cache-control", Value: "no-store"}},
	}
)

// isBackChannel reports whether the request posts a logout to an app that could verify one.
func (c *Check) isBackChannel() bool {
	return c.misdirected == nil && c.app.Identity.TakesLogout(c.call.Request.Method, c.call.Request.Target)
}

// serveBackChannel carries out a logout, in shadow mode too, since other apps may enforce it.
func (c *Check) serveBackChannel(ctx context.Context) error {
	c.match.Rule, c.params = nil, nil
	sent := &c.call.Request
	switch {
	case c.meter.err != nil:
		return c.meter.err
	case sent.BodyState == pep.BodyUnknown || sent.BodyState == pep.BodyUnsent:
		return errNoLogoutBody
	case sent.BodyState == pep.BodyCut || len(sent.Body) > MaxLogout:
		return errLargeLogout
	}
	token, err := readLogout(sent.Body)
	if err != nil {
		return err
	}
	c.subject = token.Subject
	if err := c.options.logOut(ctx, c.app, token); err != nil {
		c.subject = "" // The log names only subjects that are verified.
		return err
	}
	if c.call.Status(&pep.Verdict{Reply: logoutReply}) != logoutReply.Status {
		return errNoLogoutReply
	}
	return errAnswered
}

// LogOut carries out the logout in a form that did not come through a proxy, and so is
// for any app. Apps verify it side by side, so that none can hold up another.
func (e *Engine) LogOut(ctx context.Context, form []byte) error {
	token, err := readLogout(form)
	if err != nil {
		return err
	}
	named := slices.DeleteFunc(slices.Clone(e.options.Apps.Apps()), func(app *apps.App) bool { return !app.Identity.HasIssuerOf(token) })
	if len(named) == 0 {
		return badLogout(identity.ErrUnknownIssuer)
	}
	var accepted atomic.Bool
	var failed, tenantFailed atomic.Pointer[pep.Refusal]
	err = panics.Each(e.options.Logger, "verifying a logout", named, func(app *apps.App) error {
		err := e.options.logOut(ctx, app, token)
		if err == nil {
			accepted.Store(true)
			return nil
		}
		switch r := proxy.RefusalOf(err); {
		case r.Code == pep.BadRequest:
		case app.Namespace() == "" || errors.Is(r.Cause, errUnstored):
			failed.Store(r)
		default:
			tenantFailed.Store(&pep.Refusal{Code: r.Code, Detail: r.Detail, Cause: fmt.Errorf("in the app %s: %w", app.Name, r)})
		}
		return err
	})
	switch {
	case failed.Load() != nil: // The issuer should try again, even if some apps are done.
		return failed.Load()
	case accepted.Load(): // Any team may name any issuer, so its dead keys or its lack of room must not fail the logouts of others.
		if r := tenantFailed.Load(); r != nil {
			e.options.Logger.Warn("a back-channel logout was carried out, but a team's app may lack it", "error", r.Cause)
		}
		return nil
	case tenantFailed.Load() != nil:
		return tenantFailed.Load()
	default:
		return err
	}
}

func readLogout(body []byte) (*identity.LogoutToken, error) {
	form, err := url.ParseQuery(strings.TrimSpace(string(body)))
	if err != nil || len(form["logout_token"]) != 1 {
		return nil, &pep.Refusal{Code: pep.BadRequest, Detail: "The body must be a form with one logout_token."}
	}
	token, err := identity.ParseLogoutToken(form.Get("logout_token"))
	return token, badLogout(err)
}

// badLogout gives a bad token the status 400, as section 2.8 of the standard asks.
func badLogout(err error) error {
	if r, ok := errors.AsType[*pep.Refusal](err); ok && r.Code == pep.InvalidToken {
		return &pep.Refusal{Code: pep.BadRequest, Detail: r.Detail, Cause: r.Cause}
	}
	return err
}

// logOut ends the token's sessions, if one of the app's sources accepts it.
func (o *Options) logOut(ctx context.Context, app *apps.App, token *identity.LogoutToken) error {
	scope, err := app.Identity.VerifyLogout(ctx, token)
	if err != nil || o.StoreLogout == nil {
		return badLogout(err)
	}
	if err := limit.Acquire(ctx); err != nil {
		return overloaded(err)
	}
	lasts := o.LogoutTTL
	for _, other := range o.Apps.Apps() {
		lasts = max(lasts, other.Identity.SessionLength(token)+time.Minute) // The issuer's clock may differ from ours.
	}
	if namespace := app.Namespace(); namespace != "" {
		if err := o.tenantIssuers.Admit(namespace, scope, time.Now(), lasts); err != nil {
			return noRoomForLogout(err)
		}
	}
	switch replicas, err := o.StoreLogout(ctx, block.ForLogout(scope, token.Subject, token.Session, token.Issued, lasts)...); {
	case err == nil:
		return nil
	case errors.Is(err, block.ErrFull):
		return noRoomForLogout(err)
	case replicas == 0:
		return &pep.Refusal{Code: pep.BadRequest, Detail: "The logout token's sub, sid or iss is too long.", Cause: err}
	default:
		return &pep.Refusal{Code: pep.IdentityUnavailable, Detail: "The logout has not reached every replica yet. Try again.", Cause: fmt.Errorf("%w: %w", errUnstored, err)}
	}
}

// logouts returns nil while there are none, so that a check need not look.
func (o *Options) logouts() identity.Logouts {
	if !o.Blocks.HasLogouts() {
		return nil
	}
	return o.Blocks
}

func noRoomForLogout(err error) error {
	return &pep.Refusal{Code: pep.Overloaded, Detail: "There is no room for more logouts.", Cause: fmt.Errorf("%w; block the user instead", err)}
}
