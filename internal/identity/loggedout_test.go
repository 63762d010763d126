package identity

import (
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
