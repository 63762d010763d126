package cache

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/authzen-pep/authzen-pep/authzen"
	"github.com/authzen-pep/authzen-pep/internal/lib/limit"
	"github.com/authzen-pep/authzen-pep/internal/lib/outage"
)

// sharing says which batches of other callers a waiter may join. It narrows each
// time that a joined one turns out to be of no use, so a waiter has at most
// three tries.
type sharing uint8

const (
	shareAll    sharing = iota
	shareSingle         // only a batch of one item
	shareNone
)

// smallBatch is as many questions as one HTTP call carries. A larger batch takes
// several, and only a caller with as much to ask is made to wait for them.
const smallBatch = 50

// A waiter is one caller's need for one item.
type waiter struct {
	item
	reply   *reply
	sharing sharing
	fetch   *fetch        // what it waits for, or nil if it has its reply
	since   time.Duration // when it began to wait for that
}

// load gets a reply for each item, from a fetch that is under way or from one
// new batch for all the rest. Where the PDP is unavailable, it falls back on what
// policy allows. items holds decisions, or one search.
func (c *store) load(ctx context.Context, call authzen.Call, policy Policy, items []item) []reply {
	if len(items) == 0 {
		return nil
	}
	if err := mayWait(ctx); err != nil {
		return slices.Repeat([]reply{failure(err)}, len(items))
	}
	judge := outage.Judge{Prober: c.prober}
	if policy.Stale > 0 {
		defer judge.Prepare(ctx, c.logger)()
	}
	replies := make([]reply, len(items))
	waiters := make([]waiter, len(items))
	for i, it := range items {
		waiters[i] = waiter{item: it, reply: &replies[i]}
	}
	for len(waiters) > 0 {
		own := &batch{call: call, policy: policy, owner: limit.OwnerOf(ctx), size: len(waiters)}
		for i := range waiters {
			c.assign(&waiters[i], own)
		}
		c.send(own)
		waiters = await(ctx, waiters, own)
	}
	for i, it := range items {
		failed := replies[i]
		if !mayBeOutage(failed.Err) {
			continue
		}
		switch stored := c.fallback(it.key, policy, failed); {
		case stored.Status != Stale:
			replies[i] = stored
		case judge.IsOutage(ctx, failed.Err):
			replies[i] = c.fallback(it.key, policy, failed) // A purge may have come during the probe.
		}
	}
	return replies
}

// refresh asks for items again in the background, unless the PDP is busy.
func (c *store) refresh(ctx context.Context, call authzen.Call, policy Policy, items []item) {
	if len(items) == 0 {
		return
	}
	b := &batch{call: call, policy: policy, owner: limit.OwnerOf(ctx), size: len(items)}
	for _, it := range items {
		s, about := c.shard(it.key), it.topic()
		s.mu.Lock()
		if s.pending[it.key] == nil {
			if _, err := c.enqueue(s, b, it, about, maxRefreshing); err == nil {
				c.refreshes.Add(1)
			}
		}
		s.mu.Unlock()
	}
	c.send(b)
}

// assign gives the waiter its reply, another caller's fetch to wait for, or a
// new fetch in the caller's own batch.
func (c *store) assign(w *waiter, own *batch) {
	s, about := c.shard(w.key), w.topic()
	s.mu.Lock()
	defer s.mu.Unlock()
	w.fetch, w.since = nil, c.now()
	if e, found := s.lru.Peek(w.key); found && w.since-e.asked < e.ttl(own.policy) {
		*w.reply = e.reply(c.epoch, Hit)
		return
	}
	if p := s.pending[w.key]; p != nil && p.newest != nil && w.mayJoin(p.newest.batch, own) {
		w.fetch = p.newest
		return
	}
	var err error
	if w.fetch, err = c.enqueue(s, own, w.item, about, maxCalls); err != nil {
		*w.reply = failure(err)
	}
}

func (w *waiter) mayJoin(b, own *batch) bool {
	if b == own {
		return true
	}
	recent := w.since-b.asked < max(own.policy.TTL, own.policy.DenyTTL)
	small := b.size <= max(own.size, smallBatch)
	return recent && (w.sharing == shareAll && small || w.sharing == shareSingle && b.size == 1)
}

// await gives the waiters their replies, and returns those that must try again.
func await(ctx context.Context, waiters []waiter, own *batch) (again []waiter) {
	for _, w := range waiters {
		switch {
		case w.fetch == nil:
		case limit.Await(ctx, w.fetch.batch.done) && w.accepts(own):
			*w.reply = w.fetch.reply
		case ctx.Err() != nil:
			*w.reply = failure(fmt.Errorf("waiting for the PDP: %w", ctx.Err()))
		case w.fetch.reply.Err != nil:
			w.sharing = shareSingle
			again = append(again, w)
		default:
			w.sharing = shareNone
			again = append(again, w)
		}
	}
	return again
}

// accepts reports whether the reply of the waiter's fetch will do. One from
// another caller's batch serves only where its entry would have been a hit, and
// an error counts only if no other question can have caused it.
func (w *waiter) accepts(own *batch) bool {
	b, r := w.fetch.batch, w.fetch.reply
	switch {
	case b == own:
		return true
	case r.Err != nil:
		return len(b.fetches) == 1
	}
	return r.reusable() && w.since-b.asked < own.policy.ttl(r.Decision)
}
