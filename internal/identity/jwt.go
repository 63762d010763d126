package identity

import (
	"context"
	"encoding/base64"
	"errors"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/go-jose/go-jose/v4"

	"github.com/authzen-pep/authzen-pep/internal/lib/canon"
	"github.com/authzen-pep/authzen-pep/internal/lib/jwks"
	"github.com/authzen-pep/authzen-pep/internal/lib/limit"
	"github.com/authzen-pep/authzen-pep/pep"
)

// jwt is a token that has been read but not verified.
type jwt struct {
	text   string
	header map[string]any // nil if it is malformed
	claims map[string]any
}

// parseJWT reads the claims of a token in compact form.
func parseJWT(text string) (jwt, error) {
	if strings.Count(text, ".") != 2 {
		return jwt{}, invalid("The token is not a signed JWT.")
	}
	first, last := strings.IndexByte(text, '.'), strings.LastIndexByte(text, '.')
	payload, err := base64.RawURLEncoding.DecodeString(jwks.Unpadded(text[first+1 : last]))
	if err != nil {
		return jwt{}, invalid("The token is not a signed JWT.")
	}
	token := jwt{text: text}
	if token.claims, err = canon.DecodeObject(payload); err != nil {
		return jwt{}, invalid("The token's claims are not a JSON object with unique names.")
	}
	if header, err := base64.RawURLEncoding.DecodeString(jwks.Unpadded(text[:first])); err == nil {
		token.header, _ = canon.DecodeObject(header)
	}
	// AWS's load balancers, which name themselves in signer, put these claims in the header.
	for _, name := range [...]string{"iss", "exp", "client"} {
		if token.header["signer"] != nil && token.claims[name] == nil && token.header[name] != nil {
			token.claims[name] = token.header[name]
		}
	}
	return token, nil
}

// jwtSource verifies the tokens of one issuer.
type jwtSource struct {
	authority
	admission
	rank       int
	signer     string // what the header must have as signer, if anything
	algorithms []jose.SignatureAlgorithm
	claims     claimRules
	keys       keySource
}

// verify looks at the claims first, so that an old token with a key that is
// long gone counts as expired and causes no fetch.
func (s *jwtSource) verify(ctx context.Context, token jwt) (entry, error) {
	until, err := s.claims.check(token.claims, time.Now())
	if err != nil {
		return entry{}, err
	}
	if until.IsZero() {
		return entry{}, invalid("The token has no exp.")
	}
	keys, err := s.checkOrigin(ctx, token)
	if err != nil {
		return entry{}, err
	}
	claims := token.claims
	if s.spiffe { // SPIFFE leaves iss to the signer, and rules must be able to trust it.
		claims = maps.Clone(claims)
		claims["iss"] = s.name
	}
	id, err := s.admit(token.header["typ"], claims, s.rank)
	return entry{identity: id, until: until, keys: keys}, err
}

// checkOrigin returns the key set that verifies the token, if that is of the source's signer and tenant.
func (s *jwtSource) checkOrigin(ctx context.Context, token jwt) (*jwks.Set, error) {
	if !s.acceptsSigner(token) {
		return nil, invalid("The token's signer is not the one that is accepted.")
	}
	if err := s.check(token.claims); err != nil {
		return nil, err
	}
	return s.checkSignature(ctx, token)
}

func (s *jwtSource) acceptsSigner(token jwt) bool {
	return s.signer == "" || token.header["signer"] == s.signer
}

// checkSignature returns the key set that verifies the token.
func (s *jwtSource) checkSignature(ctx context.Context, token jwt) (*jwks.Set, error) {
	if err := limit.LeaveLoop(ctx); err != nil {
		return nil, unavailable(err)
	}
	signed, err := jwks.ParseSigned(token.text, s.algorithms)
	if err != nil || token.header == nil {
		return nil, &pep.Refusal{
			Code: pep.InvalidToken, Detail: "The token's header is malformed, or its alg is not accepted.",
			Cause: errors.New("algorithms lists those that are"),
		}
	}
	if _, has := token.header["b64"]; has {
		return nil, invalid("The token's header has b64, which a JWT may not use.")
	}
	keys, kid := s.keys.current(), signed.Signatures[0].Protected.KeyID
	verified := s.own(keys).Verifies(signed)
	if !verified && !keys.Has(kid) {
		if keys, err = s.keys.refetch(ctx, keys, kid); err != nil {
			return nil, unavailable(err)
		}
		verified = s.own(keys).Verifies(signed)
	}
	switch {
	case verified:
		return keys, nil
	case kid != "" && !s.own(keys).Has(kid):
		return nil, invalid("The token's kid is not among the issuer's keys.")
	default:
		return nil, invalid("The token's signature is wrong.")
	}
}

// claimRules is what JWTs and introspected tokens must both satisfy.
type claimRules struct {
	audiences     []string // nil: any
	audienceClaim string
	leeway        time.Duration
}

// check returns when the token expires, or the zero time if it does not say.
func (r claimRules) check(claims map[string]any, now time.Time) (until time.Time, err error) {
	for _, name := range [...]string{"exp", "nbf", "iat"} {
		if claims[name] == nil {
			continue
		}
		at, ok := numericDate(claims[name])
		switch {
		case !ok:
			return time.Time{}, invalid("The token's " + name + " is not a number of seconds.")
		case name == "exp":
			until = at.Add(r.leeway)
			if !now.Before(until) {
				return time.Time{}, expired()
			}
		case at.After(now.Add(r.leeway)):
			return time.Time{}, invalid("The token's " + name + " is in the future by more than the leeway.")
		}
	}
	return until, r.checkAudience(claims[r.audienceClaim])
}

func (r claimRules) checkAudience(claim any) error {
	if r.audiences == nil {
		return nil
	}
	if claim == nil {
		return &pep.Refusal{
			Code: pep.InvalidToken, Detail: "The token has no " + r.audienceClaim + " claim.",
			Cause: errors.New("have the issuer name the app there, or set audience_claim to the claim that does"),
		}
	}
	list, isList := claim.([]any)
	if !isList {
		list = []any{claim}
	}
	for _, item := range list {
		if audience, ok := item.(string); ok && slices.Contains(r.audiences, audience) {
			return nil
		}
	}
	return invalid("The token's " + r.audienceClaim + " is not among the audiences that are accepted.")
}

// numericDate reads seconds since 1970. Dates before that or after the year
// 9999 are moved there, so that no sum overflows.
func numericDate(value any) (time.Time, bool) {
	const last = 253402300799
	number, _ := value.(canon.Number)
	seconds, err := number.Float64()
	if err != nil {
		return time.Time{}, false
	}
	return time.UnixMilli(int64(min(max(seconds, 0), last) * 1000)), true
}
