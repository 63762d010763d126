package identity

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"
)

// maxLookups is how many calls to one endpoint may be under way or queued.
const maxLookups = 1000

var errBusy = fmt.Errorf("%d look-ups are already under way", maxLookups)

// lookups caches and shares one endpoint's answers about credentials.
type lookups struct {
	endpoint string // for errors
	// Credentials that name nobody cost nothing to invent, so they are kept
	// apart, where they cannot push out those that name somebody.
	somebody, nobody shelf
	ttl, nobodyTTL   time.Duration

	mu      sync.Mutex
	flights map[digest]*flight
}

// flight is a call under way. Its results are set before done is closed.
type flight struct {
	done   chan struct{}
	answer entry
	err    error
}

// cached returns an answer that is still fresh.
func (l *lookups) cached(sum digest) (entry, bool) {
	now := time.Now()
	if answer, ok := l.somebody.get(sum, now); ok {
		return answer, true
	}
	return l.nobody.get(sum, now)
}

// fetch runs ask once for all who want to know about this credential at the
// same time, and apart from them, so that it goes on if any of them gives up.
// The answer is kept for the ttl, or up to its own until if that comes sooner.
func (l *lookups) fetch(ctx context.Context, sum digest, ask func() (entry, error)) (entry, error) {
	f, err := l.join(ctx, sum, ask)
	if err == nil {
		err = wait(ctx, f.done)
	}
	if err != nil {
		return entry{}, unavailable(fmt.Errorf("waiting for %s: %w", l.endpoint, err))
	}
	if f.err != nil {
		return entry{}, unavailable(f.err)
	}
	return f.answer, nil
}

func (l *lookups) join(ctx context.Context, sum digest, ask func() (entry, error)) (*flight, error) {
	if err := mayWait(ctx); err != nil {
		return nil, err
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if f := l.flights[sum]; f != nil {
		return f, nil
	}
	f := &flight{done: make(chan struct{})}
	if answer, ok := l.cached(sum); ok { // a flight has landed since the caller looked
		f.answer = answer
		close(f.done)
		return f, nil
	}
	if len(l.flights) >= maxLookups {
		return nil, errBusy
	}
	l.flights[sum] = f
	go l.fly(f, sum, ask)
	return f, nil
}

func (l *lookups) fly(f *flight, sum digest, ask func() (entry, error)) {
	defer func() {
		// The engine's own recovery does not reach this goroutine.
		if recover() != nil {
			f.err = errors.New(l.endpoint + ": reading the reply panicked")
		}
		l.mu.Lock()
		delete(l.flights, sum)
		l.mu.Unlock()
		close(f.done)
	}()
	asked := time.Now()
	if f.answer, f.err = ask(); f.err != nil {
		return
	}
	kept, place, until := f.answer, l.somebody, asked.Add(l.ttl)
	if kept.identity == nil {
		place, until = l.nobody, asked.Add(min(l.ttl, l.nobodyTTL))
	}
	if kept.until.IsZero() || until.Before(kept.until) {
		kept.until = until
	}
	place.put(sum, kept)
}
