package identity

import (
	"context"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/authzen-pep/authzen-pep/pep"
)

// BackChannelPath is where an issuer posts its logout tokens.
const BackChannelPath = ownPaths + "backchannel-logout"

const logoutEvent = "http://schemas.openid.net/event/backchannel-logout"

// LogoutToken is a token of OpenID Connect Back-Channel Logout 1.0 that has the right
// form. Nothing in it is to be believed until [Sources.VerifyLogout] accepts it.
type LogoutToken struct {
	Grant
	token jwt
}

// ParseLogoutToken makes the checks of section 2.6 that need no key.
func ParseLogoutToken(text string) (*LogoutToken, error) {
	token, err := parseJWT(text)
	if err != nil {
		return nil, err
	}
	events, _ := token.claims["events"].(map[string]any)
	_, isLogout := events[logoutEvent].(map[string]any)
	_, hasNonce := token.claims["nonce"]
	t := &LogoutToken{grantOf(token.claims), token}
	switch {
	case !isLogout:
		return nil, invalid("The token has no back-channel logout among its events.")
	case hasNonce:
		return nil, invalid("A logout token cannot have a nonce.")
	case t.Subject == "" && t.Session == "":
		return nil, invalid("The logout token has neither a sub nor a sid.")
	case t.Issued.UnixMilli() <= 0:
		return nil, invalid("The logout token has no iat.")
	}
	return t, nil
}

// TakesLogout reports whether a request posts a logout that some source could verify. The sources may be nil.
func (s *Sources) TakesLogout(method, target string) bool {
	rest, found := strings.CutPrefix(target, BackChannelPath)
	return found && (rest == "" || rest[0] == '?') && method == http.MethodPost && s != nil && len(s.signers()) > 0
}

// HasIssuerOf reports whether some source has the issuer that the token names.
func (s *Sources) HasIssuerOf(t *LogoutToken) bool {
	return slices.ContainsFunc(s.signers(), func(source *jwtSource) bool { return source.isNamedBy(t.token.claims) })
}

// SessionLength is how long a login at the token's issuer lasts, or zero if there is none.
func (s *Sources) SessionLength(t *LogoutToken) time.Duration {
	if s.login == nil || !s.login.tokens.isNamedBy(t.token.claims) {
		return 0
	}
	return s.login.lifetime
}

// ErrUnknownIssuer refuses a logout token that names the issuer of no source.
var ErrUnknownIssuer = &pep.Refusal{
	Code: pep.InvalidToken, Detail: "The token's iss is not the issuer of any jwt or login source.",
}

// VerifyLogout returns the scope in which the token ends sessions, if a source accepts
// its issuer, audience, times and signature.
func (s *Sources) VerifyLogout(ctx context.Context, t *LogoutToken) (scope string, err error) {
	for _, source := range s.signers() {
		if !source.isNamedBy(t.token.claims) {
			continue
		}
		refusal := source.verifyLogout(ctx, t.token)
		if refusal == nil {
			return source.logoutScope(s.App), nil
		}
		if isFinal(refusal) {
			return "", refusal
		}
		err = moreRelevant(err, refusal)
	}
	if err == nil {
		return "", ErrUnknownIssuer
	}
	return "", err
}

func (s *jwtSource) verifyLogout(ctx context.Context, token jwt) error {
	rules := s.claims
	rules.audienceClaim = "aud" // It names the client, whichever claim does so in access tokens.
	if _, err := rules.check(token.claims, time.Now()); err != nil {
		return err
	}
	_, err := s.checkOrigin(ctx, token)
	return err
}

// signers lists the sources that have an issuer's keys.
func (s *Sources) signers() []*jwtSource {
	all := slices.Clone(s.bearer.jwts)
	for _, other := range s.others {
		if v, ok := other.(*verifier); ok {
			all = append(all, v.jwts...)
		}
	}
	if s.login != nil {
		all = append(all, s.login.tokens)
	}
	return all
}
