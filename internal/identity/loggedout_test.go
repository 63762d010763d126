package identity

import (
	"errors"
	"net/http"
	"testing"
	"time"

	"github.com/authzen-pep/authzen-pep/internal/lib/canon"
)

func TestAGrantIsReadAlikeFromEverySource(t *testing.T) {
	want := Grant{Issuer: google, Subject: "42", Session: "s1", Issued: time.UnixMilli(1790000000000)}
	for source, claims := range map[string]map[string]any{
		"jwt":       {"iss": "accounts.google.com", "sub": canon.Number("42"), "sid": "s1", "iat": canon.Number("1790000000")},
		"envoy_jwt": {"iss": google, "sub": 42.0, "sid": "s1", "iat": 1790000000.0},
	} {
		if got := grantOf(claims); got != want {
			t.Errorf("%s gives %+v", source, got)
		}
	}
}

// endedSession is the logout of one session, at one time.
type endedSession Grant

func (e endedSession) LoggedOut(scope, _, session string, issued time.Time) bool {
	return scope == e.Issuer && session == e.Session && !issued.After(e.Issued)
}

func TestALogoutEndsAJWTWhoseIntrospectionSaysLittle(t *testing.T) {
	idp := idpA()
	pool, _ := poolOn(replying(http.StatusOK, `{"active": true, "sub": "alice"}`))
	sources := compile(t, pool, "- introspection: {url: https://as.test/introspect}")
	logout := endedSession{Issuer: idp.URL(), Session: "s1", Issued: time.Unix(1000, 0)}
	for _, c := range []struct {
		stated claims
		want   error
	}{{claims{"sid": "s1", "iat": 999}, errLoggedOut}, {claims{"sid": "s1", "iat": 1001}, nil}, {claims{"sid": "s2", "iat": 999}, nil}} {
		if _, err := sources.IdentifyVisitor(t.Context(), withBearer(tokenOf(idp, "alice", c.stated)), nil, logout); !errors.Is(err, c.want) {
			t.Errorf("%v gives %v", c.stated, err)
		}
	}
}
