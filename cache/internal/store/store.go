// Package store is the workings of package cache: a sharded LRU of replies, and
// the calls that fill it.
package store

import (
	"context"
	"log/slog"
	"math"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"
)

const (
	// A store gets one shard for every shardEntries of its size, so a small one
	// is an exact LRU.
	shardEntries = 1024
	maxShards    = 32

	// Decision contexts and search results may take payloadPerEntry on average,
	// or minPayloads in all if that is more. One above maxPayload is not kept.
	payloadPerEntry = 160
	minPayloads     = 16 << 20
	maxPayload      = 256 << 10
)

// Store is safe for concurrent use.
type Store struct {
	pdp    PDP
	logger *slog.Logger
	epoch  time.Time // the zero of its monotonic clock
	shards []shard

	// The bounds hold for all shards together, so keys that spread unevenly
	// cost no capacity.
	maxEntries, maxPayloads int64
	entries, payloads       atomic.Int64

	evictions, refreshes, purged atomic.Uint64

	ctx     context.Context // of all work in the background
	cancel  context.CancelFunc
	workers sync.WaitGroup
	mu      sync.Mutex // guards calls, and orders workers.Add before Close
	calls   int
}

type shard struct {
	mu    sync.Mutex // guards the rest, and each lane
	lru   *simplelru.LRU[Key, entry]
	lanes map[Key]*lane
	// subjects counts the entries about each subject. A request can cause a purge
	// of its subject, which must not cost a walk through the whole cache.
	subjects map[Tag]int32
	_        [32]byte // gives each lock its own cache line
}

// New returns a store of at most size entries, which must be closed.
func New(pdp PDP, size int, logger *slog.Logger) *Store {
	s := &Store{
		pdp:         pdp,
		logger:      logger,
		epoch:       time.Now(),
		shards:      make([]shard, min(max(size/shardEntries, 1), maxShards)),
		maxEntries:  int64(max(size, 0)),
		maxPayloads: max(min(int64(size), math.MaxInt32)*payloadPerEntry, minPayloads),
	}
	for i := range s.shards {
		shard := &s.shards[i]
		shard.lru, _ = simplelru.NewLRU(math.MaxInt, func(_ Key, e entry) { s.dropped(shard, e) }) // fails only for a size below 1
		shard.lanes, shard.subjects = map[Key]*lane{}, map[Tag]int32{}
	}
	s.ctx, s.cancel = context.WithCancel(context.Background())
	if size > 0 {
		s.workers.Go(s.sweep)
	}
	return s
}

// Close cancels all work in the background and waits for it.
func (s *Store) Close() {
	s.mu.Lock()
	s.cancel()
	s.mu.Unlock()
	s.workers.Wait()
}

// Lookup returns the reply that is fresh under policy, if there is one. It
// asks for a refresh once, when an entry that has had a hit before is in the
// last quarter of its life.
func (s *Store) Lookup(key Key, policy Policy) (reply Reply, hit, refresh bool) {
	shard := s.shard(key)
	shard.mu.Lock()
	defer shard.mu.Unlock()
	e, found := shard.lru.Get(key)
	if !found {
		return Reply{}, false, false
	}
	age, life, before := s.now()-e.asked, e.life(policy), e
	e.reach = max(e.reach, policy.reach(e.permit))
	if hit = age < life; hit {
		refresh = e.used && !e.refreshing && age >= life-life/4
		e.used, e.refreshing = true, e.refreshing || refresh
		reply = e.reply(s.epoch, Fresh)
	}
	if e != before {
		shard.lru.Add(key, e)
	}
	return reply, hit, refresh
}

// fallback returns what is stored now, if policy allows it in an outage, or else failed.
func (s *Store) fallback(key Key, policy Policy, failed Reply) Reply {
	shard := s.shard(key)
	shard.mu.Lock()
	defer shard.mu.Unlock()
	e, found := shard.lru.Peek(key)
	switch age := s.now() - e.asked; {
	case found && age < e.life(policy):
		return e.reply(s.epoch, Fresh)
	case found && age < min(policy.reach(e.permit), e.limit):
		return e.reply(s.epoch, Stale)
	default:
		return failed
	}
}

// add stores an entry under a key that has none, and makes room in the same
// shard, whose lock the caller holds.
func (s *Store) add(shard *shard, key Key, e entry) {
	if e.payloadBytes() > maxPayload {
		return
	}
	shard.lru.Add(key, e)
	shard.subjects[e.topic.Subject]++
	full := s.entries.Add(1) > s.maxEntries
	s.payloads.Add(int64(e.payloadBytes()))
	for full || e.payload != nil && s.payloads.Load() > s.maxPayloads && shard.lru.Len() > 0 {
		shard.lru.RemoveOldest()
		s.evictions.Add(1)
		full = false
	}
}

// dropped is told of every entry that leaves a shard.
func (s *Store) dropped(shard *shard, e entry) {
	if shard.subjects[e.topic.Subject]--; shard.subjects[e.topic.Subject] == 0 {
		delete(shard.subjects, e.topic.Subject)
	}
	s.entries.Add(-1)
	s.payloads.Add(-int64(e.payloadBytes()))
}

func (s *Store) shard(key Key) *shard { return &s.shards[int(key[0])%len(s.shards)] }

func (s *Store) now() time.Duration { return time.Since(s.epoch) }

// Stats has the fields of cache.Stats.
type Stats struct {
	Entries, Bytes, Calls        int
	Evictions, Refreshes, Purged uint64
}

// Stats reads the counts, not all at the same instant.
func (s *Store) Stats() Stats {
	s.mu.Lock()
	defer s.mu.Unlock()
	entries := min(s.entries.Load(), s.maxEntries) // add overshoots for a moment
	return Stats{
		Entries:   int(entries),
		Bytes:     int(entries*entryBytes + s.payloads.Load()),
		Calls:     s.calls,
		Evictions: s.evictions.Load(),
		Refreshes: s.refreshes.Load(),
		Purged:    s.purged.Load(),
	}
}
