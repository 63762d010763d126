package purge

import (
	"context"
	"slices"
	"strings"

	"github.com/authzen-pep/authzen-pep/cache"
)

// enqueue keeps a purge for publishing. When too many wait, one purge of
// everything takes their place, so that none is lost.
func (p *Purger) enqueue(selector cache.Selector) {
	p.mu.Lock()
	defer p.mu.Unlock()
	covered := slices.ContainsFunc(p.queue, func(queued cache.Selector) bool {
		return queued == cache.Selector{} || same(queued.Subject, selector.Subject) && same(queued.Resource, selector.Resource)
	})
	switch {
	case covered:
	case len(p.queue) < maxQueued:
		p.queue = append(p.queue, cache.Selector{Subject: clone(selector.Subject), Resource: clone(selector.Resource)})
	default:
		p.queue = []cache.Selector{{}}
	}
	select {
	case p.wake <- struct{}{}:
	default:
	}
}

// publishQueued publishes queued purges until ctx is done.
func (p *Purger) publishQueued(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-p.wake:
		}
		s, err := p.awaitSubscription(ctx)
		for err != nil || p.flush(s) > 0 {
			if !pause(ctx) {
				return
			}
			s, err = p.awaitSubscription(ctx)
		}
	}
}

// flush publishes the queue, and returns how many purges went back into it.
func (p *Purger) flush(s *subscription) (left int) {
	// Shutdown does not cancel this: a purge that was accepted should get out.
	ctx, cancel := context.WithTimeout(context.Background(), valkeyTimeout)
	defer cancel()
	p.mu.Lock()
	queue := p.queue
	p.queue = nil
	p.mu.Unlock()
	for i, selector := range queue {
		if _, err := s.publish(ctx, message{Selector: selector}); err != nil {
			p.logger.Warn("publishing a purge to Valkey failed", "waiting", len(queue)-i, "error", err)
			for _, selector := range queue[i:] {
				p.enqueue(selector)
			}
			return len(queue) - i
		}
	}
	return 0
}

func same(a, b *cache.Ref) bool { return a == b || a != nil && b != nil && *a == *b }

// clone copies the strings, which may otherwise keep a whole request in memory.
func clone(ref *cache.Ref) *cache.Ref {
	if ref == nil {
		return nil
	}
	return &cache.Ref{Type: strings.Clone(ref.Type), ID: strings.Clone(ref.ID)}
}
