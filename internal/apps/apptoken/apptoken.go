// Package apptoken signs the JWT that tells an app who is calling, as a rules
// file's app_token describes it.
//
// No error of this package holds any text of a token or a key.
package apptoken

import (
	"slices"
	"strings"
	"time"

	"github.com/authzen-pep/authzen-pep/config"
	"github.com/authzen-pep/authzen-pep/internal/lib/watched"
	"github.com/authzen-pep/authzen-pep/internal/rules/expr"
	"github.com/authzen-pep/authzen-pep/internal/rules/keyfile"
)

const (
	defaultTTL = 5 * time.Minute
	// A token's times are whole seconds, so one with a life of a second could arrive expired.
	minTTL, maxTTL = 2 * time.Second, 24 * time.Hour
	// grace is the life of a token whose caller's credential ends sooner. The app must
	// still accept a request that passes just before that end, or within the leeway after it.
	grace = 30 * time.Second
	// maxClaims bounds the JSON of all claims, so that a token fits the 16 KiB that Envoy allows a header.
	maxClaims = 8 << 10
)

// reserved lists the claims that say who made a token, for whom and for how long.
var reserved = []string{"iss", "aud", "exp", "iat", "nbf"}

// Signer makes the tokens of one app. It is safe for concurrent use.
type Signer struct {
	pool             *Pool
	scheme           string // It is "Bearer " in the Authorization header, and otherwise empty.
	issuer, audience string
	ttl              time.Duration
	claims           *expr.Template
	keys             *watched.Value[*keyRing]
	position         config.Position
}

// Compile reads app_token, and returns nil if it is absent. Package mapping checks
// the header's name, since it guards the header.
func (p *Pool) Compile(n config.Node) *Signer {
	if !n.Exists() {
		return nil
	}
	n.Keys("header", "issuer", "audience", "key_file", "ttl", "claims")
	s := &Signer{
		pool: p, position: n.Position(),
		issuer:   n.Get("issuer").Required().Text(),
		audience: n.Get("audience").Required().Text(),
		ttl:      n.Get("ttl").Duration(defaultTTL),
		claims:   compileClaims(n.Get("claims")),
	}
	if strings.EqualFold(n.Get("header").Text(), "authorization") {
		s.scheme = "Bearer "
	}
	if s.ttl < minTTL || s.ttl > maxTTL {
		n.Get("ttl").Errorf("ttl must be from 2s to 24h")
	}
	s.keys = keyfile.Watch(n.Get("key_file"), p.logger, p.parseKeys)
	return s
}

func compileClaims(n config.Node) *expr.Template {
	if !expr.IsExpression(n) {
		for name := range n.Entries() {
			if slices.Contains(reserved, name.Text()) {
				name.Errorf("claims cannot give %s; issuer, audience and ttl decide it", name.Text())
			}
		}
	}
	return expr.NewScope("token").Template(n)
}

// KeySet returns the public keys as a JWK Set. The caller must not change it.
func (s *Signer) KeySet() []byte { return s.keys.Get().published }

// Warnings lists what is probably a mistake, given the issuers whose callers get tokens.
func (s *Signer) Warnings(issuers []string) config.Problems {
	readsIssuer := func(read []string) bool { return len(read) > 1 && read[1] == "iss" }
	if s == nil || len(issuers) < 2 || slices.ContainsFunc(s.claims.Reads(), readsIssuer) {
		return nil
	}
	return config.Problems{{
		Position: s.position,
		Message:  "there are several issuers and the claims of app_token do not read token.iss, so the app cannot tell a sub of one from the same sub of another",
	}}
}
