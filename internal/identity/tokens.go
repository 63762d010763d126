package identity

import (
	"context"
	"errors"
	"time"

	"github.com/authzen-pep/authzen-pep/internal/request"
	"github.com/authzen-pep/authzen-pep/pep"
)

// maxCredential is the length of the longest token, or of all that is sent to a whoami URL.
const maxCredential = 64 << 10

// location is a header or a cookie that holds a token.
type location struct{ header, cookie string }

// verifier holds the sources that read tokens from one location.
type verifier struct {
	location
	jwts           []*jwtSource
	introspections []*introspection
	verified       partition // JWTs whose signature was good
}

func (v *verifier) identify(ctx context.Context, r *pep.Request, _ bearer) (*Identity, bool, error) {
	token, err := v.read(r.Headers)
	if err != nil || token == "" {
		return nil, false, err
	}
	id, _, err := v.verify(ctx, token)
	if v.cookie != "" && errors.Is(err, errExpired) {
		return nil, false, nil // browsers keep sending it, and the user must be able to log in again
	}
	return id, false, err
}

func (v *verifier) read(headers pep.Headers) (string, error) {
	if v.cookie != "" {
		token, _, err := request.Cookie(headers, v.cookie)
		return token, err
	}
	value, err := credential(headers, v.header)
	if token, found := cutBearer(value); found {
		return token, nil
	}
	return value, err
}

// verify returns an identity or a refusal. A token is owned if it was accepted,
// or if it names the issuer of a jwt source: what such a source refuses gets no
// second chance at an endpoint, which might not check as much.
func (v *verifier) verify(ctx context.Context, token string) (id *Identity, owned bool, err error) {
	if token == "" || len(token) > maxCredential {
		return nil, true, invalid("The token is empty, or longer than 64 KiB.")
	}
	sum := digestOf(token)
	if len(v.jwts) > 0 {
		id, owned, err = v.verifyJWT(ctx, token, sum)
		if owned {
			return id, true, err
		}
	}
	if len(v.introspections) == 0 {
		return nil, false, moreRelevant(err, invalid("No identity source accepts this bearer token."))
	}
	err = nil
	for _, source := range v.introspections {
		id, refusal := source.verify(ctx, token, sum)
		if refusal == nil {
			return id, true, nil
		}
		if isFinal(refusal) {
			return nil, true, refusal
		}
		err = moreRelevant(err, refusal)
	}
	return nil, false, err
}

func (v *verifier) verifyJWT(ctx context.Context, text string, sum digest) (id *Identity, owned bool, err error) {
	if known, ok := v.verified.get(sum, time.Now()); ok && known.keys == v.jwts[known.source].keys.current() {
		return known.identity, true, nil
	}
	token, err := parseJWT(text)
	if err != nil {
		return nil, false, err
	}
	for i, source := range v.jwts {
		if token.claims["iss"] != source.issuer {
			continue
		}
		verified, refusal := source.verify(ctx, token)
		if refusal == nil {
			verified.source = i
			v.verified.put(sum, verified)
			return verified.identity, true, nil
		}
		if isFinal(refusal) {
			return nil, true, refusal
		}
		err = moreRelevant(err, refusal)
	}
	if err != nil {
		return nil, true, err
	}
	return nil, false, invalid("The token's iss is not the issuer of any jwt source.")
}
