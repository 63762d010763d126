package identity

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/authzen-pep/authzen-pep/pep"
)

var errLoggedOut = &pep.Refusal{
	Code: pep.InvalidToken, Detail: "The token's session has ended. Log in again.", Cause: errors.New("the issuer has sent a back-channel logout"),
}

// Grant is what a logout is matched with: the claims of a token as its issuer
// stated them, whatever the source's claims makes of them. Any may be zero.
type Grant struct {
	Issuer, Subject, Session string
	Issued                   time.Time
}

func grantOf(claims map[string]any) Grant {
	g := Grant{Subject: SubjectOf(claims)}
	g.Issuer, _ = claims["iss"].(string)
	g.Session, _ = claims["sid"].(string)
	if seconds, fromEnvoy := claims["iat"].(float64); fromEnvoy {
		g.Issued = time.UnixMilli(int64(seconds * 1000))
	} else {
		g.Issued, _ = numericDate(claims["iat"])
	}
	if g.Issuer == "accounts.google.com" {
		g.Issuer = google
	}
	return g
}

// or takes from another grant what this one lacks.
func (g Grant) or(other Grant) Grant {
	if g.Issued.IsZero() {
		g.Issued = other.Issued
	}
	return Grant{cmp.Or(g.Issuer, other.Issuer), cmp.Or(g.Subject, other.Subject), cmp.Or(g.Session, other.Session), g.Issued}
}

// Logouts knows the sessions that issuers have ended.
type Logouts interface {
	// LoggedOut reports whether a logout within the scope covers a credential.
	LoggedOut(scope, subject, session string, issued time.Time) bool
}

// logoutScope says whose word a logout is. Any rules file may give any issuer's name
// to keys of its own, so the name alone is the scope only where the keys come from
// that very URL. Scopes are stored, so they must be the same on every replica.
func (s *jwtSource) logoutScope(app string) string {
	switch keys, remote := s.keys.(*remoteKeys); {
	case !remote || keys.caFile != "" || keys.tokenFile != "":
		return fmt.Sprintf("app=%q %s", app, s.name)
	case keys.url != "":
		return fmt.Sprintf("keys=%q %s", keys.url, s.name)
	default:
		return s.name
	}
}

// logoutScopes holds, by issuer, the scopes other than its name whose logouts count for
// an app. They are worked out at the first use, since the app gets its name last.
type logoutScopes struct {
	once     sync.Once
	byIssuer map[string][]string
}

// loggedOut reports whether the issuer of a credential has ended it. Either argument may be nil.
func (s *Sources) loggedOut(id *Identity, logouts Logouts) bool {
	if logouts == nil || id == nil || id.grant.Issuer == "" {
		return false
	}
	s.scopes.once.Do(s.findScopes)
	g := &id.grant
	endedIn := func(scope string) bool { return logouts.LoggedOut(scope, g.Subject, g.Session, g.Issued) }
	return endedIn(g.Issuer) || slices.ContainsFunc(s.scopes.byIssuer[g.Issuer], endedIn)
}

func (s *Sources) findScopes() {
	all := map[string][]string{}
	for _, source := range s.signers() {
		if scope := source.logoutScope(s.App); scope != source.name && !slices.Contains(all[source.name], scope) {
			all[source.name] = append(all[source.name], scope)
		}
	}
	s.scopes.byIssuer = all
}
