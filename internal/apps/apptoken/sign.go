package apptoken

import (
	"context"
	"time"

	"github.com/authzen-pep/authzen-pep/internal/lib/limit"
	"github.com/authzen-pep/authzen-pep/internal/lib/safetext"
	"github.com/authzen-pep/authzen-pep/pep"
)

// Caller is whom a token is for.
type Caller struct {
	Subject string
	// Claims are those of the caller's credential.
	Claims map[string]any
}

// Header returns the value of the header with the caller's token. Its error is a
// [*pep.Refusal]. A check that is being polled gets only a token from the cache.
func (s *Signer) Header(ctx context.Context, caller Caller) (string, error) {
	own, err := s.fill(caller)
	if err != nil {
		return "", err
	}
	keys := s.keys.Get()
	key := cacheKey{keys.id, digest(caller, own)}
	cached := func() (string, bool) {
		now := time.Now()
		return s.pool.cache.get(key, now, s.expiry(caller, now))
	}
	if value, found := cached(); found {
		return value, nil
	}
	if err := limit.LeaveLoop(ctx); err != nil {
		return "", overloaded(err)
	}
	if keys.slow {
		turn, err := s.pool.awaitTurn(ctx)
		if err != nil {
			return "", overloaded(err)
		}
		defer turn.End(false)
		if value, found := cached(); found {
			return value, nil // Another request of this caller has signed meanwhile.
		}
	}
	return s.sign(keys, key, caller, own)
}

func overloaded(err error) error {
	return &pep.Refusal{Code: pep.Overloaded, Detail: "Too many requests are waiting for a signature.", Cause: err}
}

func (s *Signer) sign(keys *keyRing, key cacheKey, caller Caller, own []byte) (string, error) {
	now := time.Now()
	expiry := s.expiry(caller, now)
	payload, err := s.complete(caller, own, map[string]any{"iat": numericDate(now), "exp": numericDate(expiry)})
	if err != nil {
		return "", err
	}
	token, err := keys.sign(payload)
	if err != nil {
		return "", &pep.Refusal{Code: pep.Misconfigured, Detail: "The token for the app cannot be signed.", Cause: err}
	}
	// The last fifth of its life is left for the way to the app, and for clocks that differ.
	margin := max(expiry.Sub(now)/5, time.Second)
	s.pool.cache.put(key, entry{value: s.scheme + token, expiry: expiry, until: expiry.Add(-margin)}, now)
	return s.scheme + token, nil
}

// Describe stands in for [Signer.Header] in a dry run, whose output must be no credential.
func (s *Signer) Describe(caller Caller) (string, error) {
	own, err := s.fill(caller)
	if err != nil {
		return "", err
	}
	text, err := s.complete(caller, own, nil)
	if err != nil {
		return "", err
	}
	return s.scheme + "(a signed token) " + string(safetext.AppendJSON(nil, string(text), safetext.Unsafe)), nil
}
