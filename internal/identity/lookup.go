package identity

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/authzen-pep/authzen-pep/internal/lib/limit"
	"github.com/authzen-pep/authzen-pep/internal/lib/memo"
)

// maxLookups is how many calls to one endpoint may be under way.
const maxLookups = 128

// lookups caches and shares one endpoint's answers about credentials. It outlives
// a reload that leaves its source's settings as they were.
type lookups struct {
	endpoint           string // for errors
	positive, negative partition
	ttl, negativeTTL   time.Duration
	calls              *memo.Calls[entry]
}

// cached returns an answer that is still fresh.
func (l *lookups) cached(sum digest) (entry, bool) {
	now := time.Now()
	if answer, ok := l.positive.get(sum, now); ok {
		return answer, true
	}
	return l.negative.get(sum, now)
}

// fetch runs ask once for all the requests that wait for one credential. A flood of
// made-up credentials from one address delays only that address.
func (l *lookups) fetch(ctx context.Context, sum digest, ask func() (entry, error)) (entry, error) {
	answer, err := l.calls.Do(ctx, memo.Key{Sum: sum}, func() (entry, bool, error) {
		answer, err := l.askAndCache(sum, ask)
		return answer, answer.identity != nil, err
	})
	switch {
	case err == nil:
		return answer, nil
	case limit.Refused(err) || errors.Is(err, ctx.Err()):
		err = fmt.Errorf("waiting for %s: %w", l.endpoint, err)
	}
	return entry{}, unavailable(err)
}

// askAndCache keeps the answer for the ttl, or up to its own until if that comes sooner.
func (l *lookups) askAndCache(sum digest, ask func() (entry, error)) (entry, error) {
	if answer, ok := l.cached(sum); ok { // Another call has ended since the caller looked.
		return answer, nil
	}
	asked := time.Now()
	answer, err := ask()
	if err != nil {
		return entry{}, err
	}
	cache, until := l.positive, asked.Add(l.ttl)
	if answer.identity == nil {
		cache, until = l.negative, asked.Add(min(l.ttl, l.negativeTTL))
	}
	if answer.until.IsZero() || until.Before(answer.until) {
		answer.until = until
	}
	cache.put(sum, answer)
	return answer, nil
}
