// Package purge empties the caches of all replicas, through Valkey's pub/sub.
//
// Pub/sub keeps no history, so a replica empties its whole cache each time that
// it subscribes: it cannot know what it missed.
package purge

import (
	"cmp"
	"context"
	"crypto/tls"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"github.com/authzen-pep/authzen-pep/cache"
)

const (
	// patience bounds each wait for Valkey: to connect, to answer a command or a ping.
	patience = 2 * time.Second
	// confirmWithin is how long a purge waits for the other replicas.
	confirmWithin = time.Second
	// retryAfter spaces attempts to subscribe or to publish, before jitter.
	retryAfter = 200 * time.Millisecond
	// urlCheckEvery is how often a link's URL is compared with the current one.
	urlCheckEvery = 500 * time.Millisecond
	// maxQueued bounds the purges that wait to be published in the background.
	maxQueued = 1024
)

// Purger is safe for concurrent use.
type Purger struct {
	cache  *cache.Cache
	url    func() string // nil without Valkey
	tls    *tls.Config
	logger *slog.Logger

	stop    context.CancelFunc
	workers sync.WaitGroup
	wake    chan struct{} // something is queued

	mu      sync.Mutex    // guards the rest
	link    *link         // nil while there is no subscription
	failure error         // why there is none
	changed chan struct{} // closed and replaced when those two are set
	queue   []cache.Selector
}

// New returns a Purger for c, which must be closed. With a nil valkeyURL, purges
// stay in this process. Otherwise it subscribes in the background, for as long
// as it takes, and again whenever the URL changes. tlsConfig, unless nil,
// needs a URL that asks for TLS. A nil logger stands for the default one.
func New(c *cache.Cache, valkeyURL func() string, tlsConfig *tls.Config, logger *slog.Logger) (*Purger, error) {
	p := &Purger{cache: c, url: valkeyURL, tls: tlsConfig, logger: cmp.Or(logger, slog.Default()), stop: func() {}}
	if valkeyURL == nil {
		return p, nil
	}
	if _, err := options(valkeyURL(), tlsConfig); err != nil {
		return nil, err
	}
	ctx, stop := context.WithCancel(context.Background())
	p.stop, p.wake, p.changed = stop, make(chan struct{}, 1), make(chan struct{})
	p.workers.Go(func() { p.stayLinked(ctx) })
	p.workers.Go(func() { p.publishQueued(ctx) })
	return p, nil
}

// Purge purges this replica's cache, whatever else fails, and returns the number
// of entries dropped from it. It then waits for the others: replicas counts
// those that have confirmed, this one included. A caller who leaves does not
// keep the purge from them.
func (p *Purger) Purge(ctx context.Context, selector cache.Selector) (purged, replicas int, err error) {
	purged = p.cache.Purge(selector)
	if p.url == nil {
		return purged, 1, nil
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), patience+confirmWithin)
	defer cancel()
	others := 0
	l, err := p.linked(ctx)
	if err == nil {
		others, err = l.publishAndConfirm(ctx, selector)
	}
	if err != nil {
		return purged, 1, fmt.Errorf("purged this replica only, because publishing to Valkey failed: %w", err)
	}
	return purged, 1 + others, nil
}

// PurgeSoon is for a request's path. It purges this replica's cache at once and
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
	return p.link != nil
}

// Close ends the subscription, after a last try to publish what is queued.
func (p *Purger) Close() {
	p.stop()
	p.workers.Wait()
}
