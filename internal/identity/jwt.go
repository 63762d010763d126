package identity

import (
	"context"
	"encoding/base64"
	"errors"
	"log/slog"
	"slices"
	"strings"
	"time"

	"github.com/go-jose/go-jose/v4"

	"github.com/authzen-pep/authzen-pep/internal/lib/canon"
	"github.com/authzen-pep/authzen-pep/internal/lib/jwks"
	"github.com/authzen-pep/authzen-pep/internal/lib/watched"
	"github.com/authzen-pep/authzen-pep/pep"
)

// jwt is a token that has been read but not verified.
type jwt struct {
	text   string
	claims map[string]any
}

// parseJWT reads the claims of a token in compact form.
func parseJWT(text string) (jwt, error) {
	if strings.Count(text, ".") != 2 {
		return jwt{}, invalid("The token is not a signed JWT.")
	}
	payload, err := base64.RawURLEncoding.DecodeString(text[strings.IndexByte(text, '.')+1 : strings.LastIndexByte(text, '.')])
	if err != nil {
		return jwt{}, invalid("The token is not a signed JWT.")
	}
	claims, err := canon.DecodeObject(payload)
	if err != nil {
		return jwt{}, invalid("The token's claims are not a JSON object with unique names.")
	}
	return jwt{text, claims}, nil
}

// jwtSource verifies the tokens of one issuer.
type jwtSource struct {
	rank       int
	issuer     string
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
	signed, err := jose.ParseSignedCompact(token.text, s.algorithms)
	if err != nil {
		return entry{}, &pep.Refusal{
			Code: pep.InvalidToken, Detail: "The token's header is malformed, or its alg is not accepted.",
			Cause: errors.New("algorithms lists those that are"),
		}
	}
	header := signed.Signatures[0].Protected
	if _, has := header.ExtraHeaders["b64"]; has {
		return entry{}, invalid("The token's header has b64, which a JWT may not use.")
	}
	keys := s.keys.current()
	verified := keys.Verifies(signed)
	if !verified && !keys.Has(header.KeyID) {
		if keys, err = s.keys.refetch(ctx, keys, header.KeyID); err != nil {
			return entry{}, unavailable(err)
		}
		verified = keys.Verifies(signed)
	}
	switch {
	case verified:
		return entry{identity: newIdentity(token.claims, s.rank), until: until, keys: keys}, nil
	case header.KeyID != "" && !keys.Has(header.KeyID):
		return entry{}, invalid("The token's kid is not among the issuer's keys.")
	default:
		return entry{}, invalid("The token's signature is wrong.")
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
			Cause: errors.New("audience_claim names another claim to check against audiences"),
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

var errNoKeys = errors.New("the key set has no public signing key: RSA of at least 2048 bits, EC or Ed25519")

// keySource gives an issuer's keys.
type keySource interface {
	// current never blocks on the network. It returns the same pointer for as
	// long as the keys stay the same, and nil before any are known.
	current() *jwks.Set
	// refetch looks for newer keys, since those seen lack this kid. It
	// fails if it cannot tell which keys the issuer has.
	refetch(ctx context.Context, seen *jwks.Set, kid string) (*jwks.Set, error)
}

// fileKeys is a jwks_file.
type fileKeys struct{ file *watched.Value[*jwks.Set] }

func readKeys(logger *slog.Logger, path string) (fileKeys, error) {
	file, err := watched.Files(logger, func(contents ...[]byte) (*jwks.Set, error) { return jwks.Parse(contents[0]) }, path)
	if err == nil && len(file.Get().Public) == 0 {
		err = errNoKeys
	}
	return fileKeys{file}, err
}

func (f fileKeys) current() *jwks.Set { return f.file.Get() }

func (f fileKeys) refetch(context.Context, *jwks.Set, string) (*jwks.Set, error) {
	return f.file.Get(), nil
}
