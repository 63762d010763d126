package identity

import (
	"context"
	"errors"
	"net/http"
	"net/url"

	"github.com/authzen-pep/authzen-pep/internal/lib/limit"
	"github.com/authzen-pep/authzen-pep/pep"
)

const (
	// loggedOutState marks the return from a logout. That goes to the callback,
	// so that one address is all that the issuer needs to know.
	loggedOutState = "logout"
	// maxHint keeps the logout's URL within what servers take. Without the hint, the issuer asks the user.
	maxHint = 3500
)

var errForgedLogout = &pep.Refusal{Code: pep.Denied, Detail: "Only a link or a form of the app itself can log you out."}

// logOut deletes the session's cookies, whatever becomes of the logout at the issuer.
func (v *Visit) logOut(ctx context.Context) (Reply, error) {
	if v.MayBeForged() || v.request.Headers.Get("sec-fetch-site") == "cross-site" || v.request.Method == http.MethodGet && !v.isShown() {
		return Reply{}, errForgedLogout
	}
	l := v.login
	caller, sealed, _ := v.session()
	reply := Reply{Location: l.origin + callbackPath + "?state=" + loggedOutState, Cookies: v.setSession(""), Caller: caller}
	if v.Dry {
		return reply, nil
	}
	switch issuer, err := l.endpoints(ctx); {
	case errors.Is(err, limit.ErrMustWait):
		return Reply{}, err
	case err != nil:
		return Reply{Cookies: reply.Cookies, Caller: caller}, &pep.Refusal{
			Code: pep.IdentityUnavailable, Detail: "You have logged out of this app, but the issuer cannot be told just now.", Cause: err,
		}
	case isWebURL(issuer.EndSessionURL):
		reply.Location = l.endSessionURL(issuer.EndSessionURL, sealed)
	}
	return reply, nil
}

// endSessionURL follows OpenID Connect RP-Initiated Logout 1.0.
func (l *login) endSessionURL(endpoint, sealed string) string {
	address, _ := url.Parse(endpoint) // It has been checked.
	query := address.Query()
	query.Set("client_id", l.clientID)
	query.Set("post_logout_redirect_uri", l.origin+callbackPath)
	query.Set("state", loggedOutState)
	var stored storedSession
	if l.ring.Get().open(l.purpose(forSession), sealed, &stored) && len(stored.idToken()) <= maxHint {
		query.Set("id_token_hint", stored.idToken())
	}
	address.RawQuery = query.Encode()
	return address.String()
}
