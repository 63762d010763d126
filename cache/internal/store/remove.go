package store

import (
	"maps"
	"slices"
	"time"
)

// sweepEvery is how often expired entries are freed. It is also their grace,
// in which a reader with longer lifetimes can still claim them.
const sweepEvery = 5 * time.Second

// Purge drops the entries that overlap topic and returns their number. It also
// drops such lanes, under the same lock, so their flights can neither be joined
// nor store anything.
func (s *Store) Purge(topic Topic) int {
	purged := 0
	for i := range s.shards {
		shard := &s.shards[i]
		shard.mu.Lock()
		maps.DeleteFunc(shard.lanes, func(_ Key, l *lane) bool { return l.topic.overlaps(topic) })
		if topic.Subject == Any || shard.subjects[topic.Subject] > 0 || shard.subjects[Any] > 0 {
			purged += shard.remove(func(e entry) bool { return e.topic.overlaps(topic) })
		}
		shard.mu.Unlock()
	}
	s.purged.Add(uint64(purged))
	return purged
}

// sweep frees the entries that none of their readers can use, until Close.
func (s *Store) sweep() {
	ticker := time.NewTicker(sweepEvery)
	defer ticker.Stop()
	for {
		select {
		case <-s.ctx.Done():
			return
		case <-ticker.C:
		}
		now := s.now()
		for i := range s.shards {
			shard := &s.shards[i]
			shard.mu.Lock()
			shard.remove(func(e entry) bool { return now-e.asked >= e.limit || now-e.asked-sweepEvery >= e.reach })
			shard.mu.Unlock()
		}
	}
}

// remove drops the entries that match. The caller holds the lock.
func (s *shard) remove(match func(entry) bool) (removed int) {
	entries := s.lru.Values()
	if !slices.ContainsFunc(entries, match) {
		return 0
	}
	for i, key := range s.lru.Keys() {
		if match(entries[i]) {
			s.lru.Remove(key)
			removed++
		}
	}
	return removed
}
