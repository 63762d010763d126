// Package purge empties the caches of all replicas, through Valkey's pub/sub.
//
// Pub/sub keeps no history, so a replica empties its whole cache each time
// it subscribes, because it cannot know what it missed. The same connection
// carries the notices by which replicas share their blocks.
package purge

import (
	"cmp"
	"context"
	"crypto/tls"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/authzen-pep/authzen-pep/cache"
	"github.com/authzen-pep/authzen-pep/internal/lib/panics"
)

const (
	// valkeyTimeout bounds connecting to Valkey, and waiting for its reply to a command or a ping.
	valkeyTimeout = 2 * time.Second
	// confirmTimeout is how long a purge waits for the other replicas.
	confirmTimeout = time.Second
	// retryDelay spaces attempts to subscribe or to publish, before jitter.
	retryDelay = 200 * time.Millisecond
	// urlCheckInterval is how often a subscription's URL is compared with the current one.
	urlCheckInterval = 500 * time.Millisecond
	// maxQueued bounds the purges that wait to be published in the background.
	maxQueued = 1024
)

// Cache is one cache, or several as one.
type Cache interface {
	// Purge drops the selected entries, and returns their number.
	Purge(cache.Selector) int
}

// Purger is safe for concurrent use.
type Purger struct {
	cache  Cache
	url    func() string // nil without Valkey
	tls    *tls.Config
	logger *slog.Logger

	stop    context.CancelFunc
	workers sync.WaitGroup
	wake    chan struct{} // signals that the queue has grown

	onNotice atomic.Pointer[func(string)]

	mu       sync.Mutex    // guards the fields below
	active   *subscription // nil while there is no subscription
	failure  error         // why there is no subscription
	changed  chan struct{} // closed and replaced whenever active and failure are set
	queue    []cache.Selector
	repeated []repeated
}

// New returns a Purger for c, which must be closed. With a nil valkeyURL, purges
// stay in this process. Otherwise it subscribes in the background, for as long
// as it takes, and again whenever the URL changes. tlsConfig, unless nil,
// needs a URL that asks for TLS. A nil logger stands for the default one.
func New(c Cache, valkeyURL func() string, tlsConfig *tls.Config, logger *slog.Logger) (*Purger, error) {
	p := &Purger{cache: c, url: valkeyURL, tls: tlsConfig, logger: cmp.Or(logger, slog.Default())}
	if valkeyURL != nil {
		if _, err := options(valkeyURL(), tlsConfig); err != nil {
			return nil, err
		}
	}
	ctx, stop := context.WithCancel(context.Background())
	p.stop, p.wake, p.changed = stop, make(chan struct{}, 1), make(chan struct{})
	p.workers.Go(func() {
		panics.Restart(ctx, p.logger, "repeating purges", func() { p.keepRepeating(ctx) }, func(error) {})
	})
	if valkeyURL == nil {
		return p, nil
	}
	p.workers.Go(func() {
		panics.Restart(ctx, p.logger, "subscribing to purges", func() { p.staySubscribed(ctx) }, func(err error) { p.setSubscription(nil, err) })
	})
	p.workers.Go(func() {
		// A panic loses the purges that were being published. A purge of everything covers them.
		panics.Restart(ctx, p.logger, "publishing purges", func() { p.publishQueued(ctx) }, func(error) { p.enqueue(cache.Selector{}) })
	})
	return p, nil
}

// Purge purges this replica's cache, whatever else fails, and returns the number
// of entries dropped from it. It then waits for the others: replicas counts
// those that have confirmed, this one included. The purge is published even
// if ctx is cancelled, and every replica goes on with it for as long as lasts says.
func (p *Purger) Purge(ctx context.Context, selector cache.Selector, lasts time.Duration) (purged, replicas int, err error) {
	purged = p.cache.Purge(selector)
	p.repeat(selector, lasts, true)
	if p.url == nil {
		return purged, 1, nil
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), valkeyTimeout+confirmTimeout)
	defer cancel()
	others := 0
	s, err := p.awaitSubscription(ctx)
	if err == nil {
		others, err = s.publishAndConfirm(ctx, message{Selector: selector, Millis: lasts.Milliseconds()})
	}
	if err != nil {
		return purged, 1, fmt.Errorf("purged this replica only, because publishing to Valkey failed: %w", err)
	}
	return purged, 1 + others, nil
}

// PurgeSoon never waits for Valkey. It purges this replica's cache at once and
// tells the others in the background, retrying until Valkey takes the message.
func (p *Purger) PurgeSoon(selector cache.Selector) {
	p.cache.Purge(selector)
	if p.url != nil {
		p.enqueue(selector)
	}
}

// Subscribed reports whether purges from other replicas can arrive.
func (p *Purger) Subscribed() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.active != nil
}

// Close ends the subscription, after a last try to publish what is queued.
func (p *Purger) Close() {
	p.stop()
	p.workers.Wait()
}
