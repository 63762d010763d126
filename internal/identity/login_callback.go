package identity

import (
	"context"
	"crypto/subtle"
	"encoding/base64"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/authzen-pep/authzen-pep/pep"
)

var (
	errNoFlow = &pep.Refusal{
		Code: pep.BadRequest, Detail: "This login was not started in this browser, or is over. Allow cookies, and open the app's page again.",
		Cause: errors.New("no cookie goes with the state; the proxy must relay Set-Cookie, and all replicas need the same key_file"),
	}
	errBadCallback = &pep.Refusal{Code: pep.BadRequest, Detail: "The issuer's answer is malformed, or comes from another issuer."}
)

// finish answers the browser that comes back from the issuer.
func (v *Visit) finish(ctx context.Context, query string) (Reply, error) {
	l := v.login
	params, err := url.ParseQuery(query)
	if err != nil || slices.ContainsFunc([]string{"state", "code", "iss"}, func(name string) bool { return len(params[name]) > 1 }) {
		return Reply{}, errBadCallback
	}
	if params.Get("state") == loggedOutState && !params.Has("code") {
		return Reply{}, nil
	}
	f := v.flowOf(params.Get("state"))
	if f == nil {
		return Reply{}, errNoFlow
	}
	back, spent := l.origin+f.Return, l.setCookie(l.flowCookie(f.Renewal, params.Get("state")), "", 0)
	if v.Dry {
		return Reply{Location: back}, nil
	}
	switch sealed, err := l.redeem(ctx, f, params); {
	case err == nil:
		return Reply{back, append(v.setSession(sealed), spent), l.recognize(sealed)}, nil
	case f.Renewal && params.Get("error") == "login_required": // The user has no session at the issuer any more.
		return Reply{Location: back, Cookies: append(v.setSession(""), spent)}, nil
	case f.Renewal && !isFinal(err):
		l.sources.logger.Warn("a login cannot be renewed, and holds until its end", "app", l.sources.App, "error", err)
		return Reply{Location: back}, nil
	default:
		return Reply{}, err
	}
}

// flowOf returns the flow that this browser has started with the state, or nil.
func (v *Visit) flowOf(state string) *flow {
	l := v.login
	for _, renewal := range []bool{false, true} {
		var f flow
		if l.ring.Get().open(l.purpose(forFlow), v.cookie(l.flowCookie(renewal, state)), &f) &&
			subtle.ConstantTimeCompare([]byte(f.derive("state")), []byte(state)) == 1 && time.Now().Unix() < f.End {
			return &f
		}
	}
	return nil
}

// redeem turns the issuer's answer into a sealed session.
func (l *login) redeem(ctx context.Context, f *flow, answer url.Values) (string, error) {
	switch {
	case answer.Has("iss") && answer.Get("iss") != l.tokens.name: // RFC 9207
		return "", errBadCallback
	case answer.Has("error"):
		return "", &pep.Refusal{Code: pep.Unauthenticated, Detail: "The login was canceled or refused.", Cause: issuerSays(answer.Get("error"))}
	case answer.Get("code") == "":
		return "", errBadCallback
	}
	idToken, err := l.exchange(ctx, answer.Get("code"), f.derive("verifier"))
	if err != nil {
		return "", err
	}
	if err := l.verifyIDToken(ctx, idToken, f.derive("nonce")); err != nil {
		return "", err
	}
	return l.sealSession(idToken, f)
}

func (l *login) sealSession(idToken string, f *flow) (string, error) {
	parts, now := strings.Split(idToken, "."), time.Now()
	payload, err := base64.RawURLEncoding.DecodeString(parts[1])
	if err != nil {
		return "", invalid("The token is not a signed JWT.")
	}
	stored := &storedSession{
		Header: parts[0], Payload: string(payload), Signature: parts[2],
		Start: now.UnixMilli(), End: now.Add(l.lifetime).UnixMilli(), Page: shortDigest(f.Return), Tried: f.Tried,
	}
	// A cookie that gives no identity would send the browser to the issuer again and again.
	if _, err := l.identityOf(stored); err != nil {
		return "", err
	}
	sealed, err := l.ring.Get().seal(l.purpose(forSession), stored)
	if len(sealed) > maxPieces*pieceSize {
		return "", &pep.Refusal{
			Code: pep.TooLarge, Detail: "The account has more claims than its cookies can hold.",
			Cause: fmt.Errorf("they take %d bytes of %d; have the issuer put fewer into the ID token", len(sealed), maxPieces*pieceSize),
		}
	}
	return sealed, err
}
