package identity

import (
	"context"
	"crypto/rand"
	"errors"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"
	"golang.org/x/oauth2"

	"github.com/authzen-pep/authzen-pep/internal/request"
	"github.com/authzen-pep/authzen-pep/pep"
)

const (
	// flowLifetime is how long a user may take at the issuer.
	flowLifetime = 30 * time.Minute
	// maxFlowBytes bounds the cookies of the logins that are under way, which is about 20 tabs.
	maxFlowBytes = 5 << 10
	// A browser that is refused on the page to which a login has just returned it may be in a loop.
	loopWindow = 30 * time.Second
	maxTries   = 3

	flowInfix    = ".flow."
	renewalInfix = ".renew."

	// movedParam tells the login path that the browser has come from another of the app's
	// hosts. Behind a proxy that rewrites the Host, it would otherwise be moved for ever.
	movedParam = "moved"
)

var errLostPiece = &pep.Refusal{
	Code: pep.InvalidToken, Detail: "A part of the login's cookie is missing. Try again.",
	Cause: errors.New("the proxy must relay every Set-Cookie of a reply, as the sample for nginx does"),
}

var errLoop = &pep.Refusal{
	Code: pep.Unauthenticated, Detail: "Logging in again and again does not let you in. Wait a minute, or clear this site's cookies.",
	Cause: errors.New("the page sends the browser back to the login path as soon as it has logged in"),
}

// flow is one login that is under way. Each has a cookie of its own, so that several tabs can log in at once.
type flow struct {
	// Seed is the secret from which the state, the nonce and the PKCE verifier are derived.
	Seed   string `json:"seed"`
	Return string `json:"return"`
	End    int64  `json:"end"`
	// Tried lists what has been asked of the issuer, one login after another, for this page.
	Tried   []string `json:"tried,omitempty"`
	Renewal bool     `json:"renewal,omitzero"`
}

func (f *flow) derive(name string) string { return shortDigest(name + " " + f.Seed) }

// flowCookie names the cookie of the flow that has this state.
func (l *login) flowCookie(renewal bool, state string) string {
	infix := flowInfix
	if renewal {
		infix = renewalInfix
	}
	return l.cookie + infix + state[:min(len(state), 8)]
}

// Start sends the browser to the issuer, and back to this page. stepUp holds the parameters
// that ask for a stronger login, if one is needed. The reply has no location where
// another login would only end in the same refusal.
func (v *Visit) Start(ctx context.Context, stepUp url.Values) (Reply, error) {
	return v.start(ctx, v.request.Target, stepUp, false)
}

func (v *Visit) start(ctx context.Context, page string, stepUp url.Values, moved bool) (Reply, error) {
	f := &flow{Return: v.login.ownPage(page)}
	if _, whole := v.joinSession(v.cookie(v.login.cookie)); !whole {
		return Reply{Cookies: v.setSession("")}, errLostPiece
	}
	caller, _, err := v.session()
	if err != nil { // A new cookie would not replace the other copy.
		return Reply{}, err
	}
	if host, _ := request.Host(v.request.Host); caller == nil && host != v.login.host && !moved {
		// A cookie that is set on this host would not reach the callback.
		return Reply{Location: v.login.origin + loginPath + "?" + url.Values{"return": {f.Return}, movedParam: {"1"}}.Encode()}, nil
	}
	if caller != nil && caller.session.page == shortDigest(f.Return) && time.Since(caller.session.start) < loopWindow {
		f.Tried = caller.session.tried
	}
	demand := shortDigest(stepUp.Encode())[:8]
	switch {
	case stepUp != nil && (len(f.Tried) >= maxTries || slices.Contains(f.Tried, demand)):
		return Reply{}, nil
	case len(f.Tried) >= maxTries:
		return Reply{Cookies: v.setSession("")}, nil
	}
	f.Tried = append(slices.Clip(f.Tried), demand)
	return v.begin(ctx, f, stepUp)
}

// startAsked answers a link to the login path, or a redirect there by login_url or the app.
func (v *Visit) startAsked(ctx context.Context, query string) (Reply, error) {
	params, _ := url.ParseQuery(query) // Without a page that can be read, the browser returns to /.
	reply, err := v.start(ctx, params.Get("return"), nil, params.Has(movedParam))
	if err == nil && reply.Location == "" {
		return Reply{}, errLoop // The session stays, since any site can link here.
	}
	return reply, err
}

// RenewalIsDue reports whether the caller, who is known by a login, loads a page in the second half of the session.
func (v *Visit) RenewalIsDue(caller *Identity) bool {
	l, session := v.login, caller.session
	if time.Until(session.end) > session.end.Sub(session.start)/2 || !v.isShown() || !l.issuerIsUp() {
		return false
	}
	// The cookie of a renewal that failed stays, so it is not tried again on each page.
	isRenewal := func(c ownCookie) bool { return strings.HasPrefix(c.name, l.cookie+renewalInfix) }
	return !slices.ContainsFunc(v.cookies, isRenewal) && l.ownPage(v.request.Target) == v.request.Target
}

// Renew sends the browser through the issuer and back, so that a form rarely meets an
// expired session. It never waits. If it fails, the reply is empty and the session still holds.
func (v *Visit) Renew(ctx context.Context) Reply {
	reply, _ := v.begin(ctx, &flow{Return: v.request.Target, Renewal: true}, url.Values{"prompt": {"none"}})
	return reply
}

func (v *Visit) begin(ctx context.Context, f *flow, params url.Values) (Reply, error) {
	l := v.login
	if v.Dry {
		return Reply{Location: strings.TrimSuffix(l.tokens.name+"?"+params.Encode(), "?")}, nil
	}
	issuer, err := l.endpoints(ctx)
	if err != nil {
		return Reply{}, err
	}
	f.Seed, f.End = rand.Text(), time.Now().Add(flowLifetime).Unix()
	sealed, err := l.ring.Get().seal(l.purpose(forFlow), f)
	if err != nil {
		return Reply{}, err
	}
	options := []oauth2.AuthCodeOption{oauth2.S256ChallengeOption(f.derive("verifier")), oidc.Nonce(f.derive("nonce"))}
	for name := range params {
		options = append(options, oauth2.SetAuthURLParam(name, params.Get(name)))
	}
	state, lifetime := f.derive("state"), flowLifetime
	if f.Renewal { // It must not hold back the renewal of a later session.
		lifetime = min(lifetime, max(l.lifetime/2, time.Minute))
	}
	cookie := l.setCookie(l.flowCookie(f.Renewal, state), sealed, lifetime)
	return Reply{Location: l.oauth(issuer).AuthCodeURL(state, options...), Cookies: append(pep.Headers{cookie}, v.dropOldFlows(len(sealed))...)}, nil
}

// dropOldFlows makes room for a new flow. Browsers send their oldest cookies first.
func (v *Visit) dropOldFlows(size int) pep.Headers {
	var dropped pep.Headers
	for _, cookie := range slices.Backward(v.cookies) {
		if !strings.HasPrefix(cookie.name, v.login.cookie+flowInfix) || len(cookie.name) > len(v.login.flowCookie(false, "12345678")) {
			continue
		}
		if size += len(cookie.name) + len(cookie.value); size > maxFlowBytes && len(dropped) < maxSetCookies-1 {
			dropped = append(dropped, v.login.setCookie(cookie.name, "", 0))
		}
	}
	return dropped
}
