package cache

import (
	"math"
	"slices"
	"sync"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/authzen-pep/authzen-pep/internal/lib/panics"
)

const (
	// A cache gets one shard for every shardEntries of its size, so a small one
	// is an exact LRU.
	shardEntries = 1024
	maxShards    = 32

	// Decision contexts and search results may take payloadPerEntry on average,
	// or minPayloads in all if that is more, in each size class. One above maxPayload is not kept.
	payloadPerEntry = 160
	minPayloads     = 16 << 20
	maxPayload      = 256 << 10

	// sweepEvery is how often expired entries are freed. An entry is also kept
	// that much past its retention, so a reader with a longer Policy can use it.
	sweepEvery = 5 * time.Second
)

type shard struct {
	mu  sync.Mutex // guards the rest, and each pending
	lru *simplelru.LRU[key, entry]
	// withPayload orders the entries that have a payload, by their size class.
	withPayload [sizeClasses]*simplelru.LRU[key, struct{}]
	pending     map[key]*pending
	// subjects counts the entries about each subject. A request can cause a purge
	// of its subject, which must not cost a walk through the whole cache.
	subjects map[tag]int32
	_        [32]byte // gives each lock its own cache line
}

func (c *store) makeShards(size int) {
	c.shards = make([]shard, min(max(size/shardEntries, 1), maxShards))
	for i := range c.shards {
		s := &c.shards[i]
		s.lru, _ = simplelru.NewLRU(math.MaxInt, func(k key, e entry) { c.onRemove(s, k, e) }) // fails only for a size below 1
		for class := range s.withPayload {
			s.withPayload[class], _ = simplelru.NewLRU[key, struct{}](math.MaxInt, nil)
		}
		s.pending, s.subjects = map[key]*pending{}, map[tag]int32{}
	}
}

func (c *store) shard(k key) *shard { return &c.shards[int(k[0])%len(c.shards)] }

// lookup returns the reply that is fresh under policy, if there is one. It
// asks for a refresh once, when an entry that has had a hit before is in the
// last quarter of its life.
func (c *store) lookup(k key, policy Policy, now time.Duration) (r reply, hit, refresh bool) {
	s := c.shard(k)
	s.mu.Lock()
	defer s.mu.Unlock()
	e, found := s.lru.Get(k)
	if !found {
		return reply{}, false, false
	}
	if e.payload != nil {
		s.withPayload[e.sizeClass()].Get(k)
	}
	age, ttl, before := max(now-e.asked, 0), e.ttl(policy), e
	e.retention = max(e.retention, policy.retention(e.permit))
	hit = age < ttl
	if hit {
		refresh = e.used && !e.refreshing && age >= ttl-ttl/4
		e.used, e.refreshing = true, e.refreshing || refresh
		r = e.reply(c.epoch, Hit)
	}
	if e != before {
		s.lru.Add(k, e)
	}
	return r, hit, refresh
}

// fallback returns what is stored now, if policy allows it in an outage, or else failed.
func (c *store) fallback(k key, policy Policy, failed reply) reply {
	s := c.shard(k)
	s.mu.Lock()
	defer s.mu.Unlock()
	e, found := s.lru.Peek(k)
	switch age := c.now() - e.asked; {
	case found && age < e.ttl(policy):
		return e.reply(c.epoch, Hit)
	case found && age < min(policy.retention(e.permit), e.maxAge):
		return e.reply(c.epoch, Stale)
	default:
		return failed
	}
}

// add stores an entry under a key that has none, and makes room in the same
// shard, whose lock the caller holds.
func (c *store) add(s *shard, k key, e entry) {
	if e.payloadBytes() > maxPayload {
		return
	}
	s.lru.Add(k, e)
	s.subjects[e.topic.subject]++
	full := c.entries.Add(1) > c.maxEntries
	if class := e.sizeClass(); e.payload != nil {
		s.withPayload[class].Add(k, struct{}{})
		c.payloads[class].Add(int64(e.payloadBytes()))
		for c.payloads[class].Load() > c.maxPayloads && s.withPayload[class].Len() > 0 {
			oldest, _, _ := s.withPayload[class].GetOldest()
			s.lru.Remove(oldest)
			c.evictions.Add(1)
			full = false
		}
	}
	if full {
		s.lru.RemoveOldest()
		c.evictions.Add(1)
	}
}

// onRemove corrects the counts for each entry that leaves a shard.
func (c *store) onRemove(s *shard, k key, e entry) {
	if e.payload != nil {
		s.withPayload[e.sizeClass()].Remove(k)
		c.payloads[e.sizeClass()].Add(-int64(e.payloadBytes()))
	}
	s.subjects[e.topic.subject]--
	if s.subjects[e.topic.subject] == 0 {
		delete(s.subjects, e.topic.subject)
	}
	c.entries.Add(-1)
}

// startSweeper frees the entries that none of their readers can use, until Close.
func (c *store) startSweeper() {
	c.workers.Go(func() {
		for ticks := time.Tick(sweepEvery); ; {
			select {
			case <-c.ctx.Done():
				return
			case <-ticks:
			}
			for i := range c.shards {
				_ = panics.Catch(c.logger, "freeing expired entries", func() { c.shards[i].sweep(c.now()) })
			}
		}
	})
}

func (s *shard) sweep(now time.Duration) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.remove(func(e entry) bool { return now-e.asked >= e.maxAge || now-e.asked-sweepEvery >= e.retention })
}

// remove drops the entries that match. The caller holds the lock.
func (s *shard) remove(match func(entry) bool) (removed int) {
	entries := s.lru.Values()
	if !slices.ContainsFunc(entries, match) {
		return 0
	}
	for i, k := range s.lru.Keys() {
		if match(entries[i]) {
			s.lru.Remove(k)
			removed++
		}
	}
	return removed
}
