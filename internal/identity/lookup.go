package identity

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"time"

	"golang.org/x/sync/singleflight"

	"github.com/authzen-pep/authzen-pep/internal/lib/limit"
	"github.com/authzen-pep/authzen-pep/internal/lib/panics"
)

// maxLookups is how many calls to one endpoint may be under way or queued.
const maxLookups = 1000

var errBusy = fmt.Errorf("%d look-ups are already under way", maxLookups)

// lookups caches and shares one endpoint's answers about credentials.
type lookups struct {
	logger             *slog.Logger
	endpoint           string // for errors
	positive, negative partition
	ttl, negativeTTL   time.Duration

	calls   singleflight.Group
	pending *limit.Limiter
}

// cached returns an answer that is still fresh.
func (l *lookups) cached(sum digest) (entry, bool) {
	now := time.Now()
	if answer, ok := l.positive.get(sum, now); ok {
		return answer, true
	}
	return l.negative.get(sum, now)
}

// fetch runs ask once for all the requests that wait for one credential. It runs
// on a goroutine of its own, so that it goes on if any of them gives up.
func (l *lookups) fetch(ctx context.Context, sum digest, ask func() (entry, error)) (entry, error) {
	err := cmp.Or(limit.Acquire(ctx), ctx.Err())
	if err == nil {
		results := l.calls.DoChan(string(sum[:]), func() (answer any, err error) {
			crash := panics.Catch(l.logger, "looking up a credential", func() { answer, err = l.askAndCache(sum, ask) })
			return answer, cmp.Or(crash, err)
		})
		select {
		case result := <-results:
			if result.Err != nil {
				return entry{}, unavailable(result.Err)
			}
			return result.Val.(entry), nil
		case <-ctx.Done():
			err = ctx.Err()
		}
	}
	return entry{}, unavailable(fmt.Errorf("waiting for %s: %w", l.endpoint, err))
}

// askAndCache keeps the answer for the ttl, or up to its own until if that comes sooner.
func (l *lookups) askAndCache(sum digest, ask func() (entry, error)) (entry, error) {
	if answer, ok := l.cached(sum); ok { // Another call has ended since the caller looked.
		return answer, nil
	}
	if l.pending.Acquire() != nil {
		return entry{}, fmt.Errorf("waiting for %s: %w", l.endpoint, errBusy)
	}
	defer l.pending.Release()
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
