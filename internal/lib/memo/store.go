// Package memo keeps what other services have answered, and lets the requests
// that need the same answer share one call.
package memo

import (
	"crypto/sha256"
	"math"
	"sync"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"
)

// entryOverhead is about what the LRU spends on an entry. It also turns a bound
// on bytes into one on entries.
const entryOverhead = 320

// Key names a value without holding the secrets that went into it.
type Key struct {
	// Owner keeps apart the users of one store.
	Owner uint64
	Sum   [sha256.Size]byte
}

// Store is an LRU whose entries expire, and whose memory is bounded. It is safe for concurrent use.
type Store[V any] struct {
	shardBytes int
	shards     []shard[V]
}

type shard[V any] struct {
	mu      sync.Mutex
	entries *simplelru.LRU[Key, entry[V]] // It is nil until first used.
	bytes   int
	_       [40]byte // This gives each shard its own cache line.
}

type entry[V any] struct {
	value V
	size  int
	until time.Time
}

// NewStore returns a store of that many bytes. It keeps no value that is larger than one of its shards.
func NewStore[V any](bytes, shards int) *Store[V] {
	return &Store[V]{shardBytes: bytes / shards, shards: make([]shard[V], shards)}
}

func (s *Store[V]) shardOf(key Key) *shard[V] { return &s.shards[int(key.Sum[0])%len(s.shards)] }

// Get returns a value that has not expired by now.
func (s *Store[V]) Get(key Key, now time.Time) (value V, found bool) {
	shard := s.shardOf(key)
	shard.mu.Lock()
	defer shard.mu.Unlock()
	if shard.entries == nil {
		return value, false
	}
	e, found := shard.entries.Get(key)
	if found && !now.Before(e.until) {
		shard.entries.Remove(key)
		return value, false
	}
	return e.value, found
}

// Put keeps a value, which holds about size bytes, until that time.
func (s *Store[V]) Put(key Key, value V, size int, until time.Time) {
	e, now := entry[V]{value, size + entryOverhead, until}, time.Now()
	if e.size > s.shardBytes || !now.Before(until) {
		return
	}
	shard := s.shardOf(key)
	shard.mu.Lock()
	defer shard.mu.Unlock()
	if shard.entries == nil {
		// It fails only for a size that is not positive.
		shard.entries, _ = simplelru.NewLRU(math.MaxInt, func(_ Key, gone entry[V]) { shard.bytes -= gone.size })
	}
	shard.entries.Remove(key)
	shard.entries.Add(key, e)
	shard.bytes += e.size
	for {
		_, oldest, _ := shard.entries.GetOldest()
		if shard.bytes <= s.shardBytes && now.Before(oldest.until) {
			return // This holds at the latest when only e is left.
		}
		shard.entries.RemoveOldest()
	}
}

// Clear drops every entry, and returns their number.
func (s *Store[V]) Clear() (dropped int) {
	for i := range s.shards {
		shard := &s.shards[i]
		shard.mu.Lock()
		if shard.entries != nil {
			dropped += shard.entries.Len()
		}
		shard.entries, shard.bytes = nil, 0
		shard.mu.Unlock()
	}
	return dropped
}
