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

// place is a header or a cookie that holds a token.
type place struct{ header, cookie string }

// carrier is the sources that read tokens from one place.
type carrier struct {
	place
	jwts           []*jwtSource
	introspections []*introspection
	verified       shelf // JWTs whose signature was good
}

func (c *carrier) identify(ctx context.Context, r *pep.Request, _ bearer) (*Identity, bool, error) {
	token, err := c.read(r.Headers)
	if err != nil || token == "" {
		return nil, false, err
	}
	id, _, err := c.verify(ctx, token)
	if c.cookie != "" && errors.Is(err, errExpired) {
		return nil, false, nil // browsers keep sending it, and the user must be able to log in again
	}
	return id, false, err
}

func (c *carrier) read(headers pep.Headers) (string, error) {
	if c.cookie != "" {
		token, _, err := request.Cookie(headers, c.cookie)
		return token, err
	}
	value, err := credential(headers, c.header)
	if token, found := cutBearer(value); found {
		return token, nil
	}
	return value, err
}

// verify returns an identity or a refusal. A token is owned if it was accepted,
// or if it names the issuer of a jwt source: what such a source refuses gets no
// second chance at an endpoint, which might not check as much.
func (c *carrier) verify(ctx context.Context, token string) (id *Identity, owned bool, err error) {
	if token == "" || len(token) > maxCredential {
		return nil, true, invalid("the token is empty, or longer than 64 KiB")
	}
	sum := digestOf(token)
	if len(c.jwts) > 0 {
		if id, owned, err = c.verifyJWT(ctx, token, sum); owned {
			return id, true, err
		}
	}
	if len(c.introspections) == 0 {
		return nil, false, weightier(err, invalid("no identity source accepts this bearer token"))
	}
	err = nil
	for _, source := range c.introspections {
		id, refusal := source.verify(ctx, token, sum)
		if refusal == nil {
			return id, true, nil
		}
		err = weightier(err, refusal)
	}
	return nil, false, err
}

func (c *carrier) verifyJWT(ctx context.Context, text string, sum digest) (id *Identity, owned bool, err error) {
	if known, ok := c.verified.get(sum, time.Now()); ok && known.keys == c.jwts[known.source].keys.current() {
		return known.identity, true, nil
	}
	token, err := parseJWT(text)
	if err != nil {
		return nil, false, err
	}
	for i, source := range c.jwts {
		if token.claims["iss"] != source.issuer {
			continue
		}
		verified, refusal := source.verify(ctx, token)
		if refusal == nil {
			verified.source = i
			c.verified.put(sum, verified)
			return verified.identity, true, nil
		}
		err = weightier(err, refusal)
	}
	if err != nil {
		return nil, true, err
	}
	return nil, false, invalid("the token's iss is not the issuer of any jwt source")
}
