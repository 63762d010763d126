package cache

// Stats is a cache's state and its counts since it was made.
type Stats struct {
	// Entries is the number of decisions and searches held.
	Entries int
	// Bytes estimates the memory that they take.
	Bytes int
	// Calls is the number of calls to the PDP that are under way.
	Calls int
	// Evictions counts the entries dropped to make room.
	Evictions uint64
	// Refreshes counts the entries asked for again before they expired.
	Refreshes uint64
	// Purged counts the entries dropped by [Cache.Purge].
	Purged uint64
}

// Stats is cheap enough to call for every scrape of metrics.
func (c *Cache) Stats() Stats {
	c.mu.Lock()
	defer c.mu.Unlock()
	entries := min(c.entries.Load(), c.maxEntries) // add overshoots for a moment
	return Stats{
		Entries:   int(entries),
		Bytes:     int(entries*entryBytes + c.payloads.Load()),
		Calls:     c.calls,
		Evictions: c.evictions.Load(),
		Refreshes: c.refreshes.Load(),
		Purged:    c.purged.Load(),
	}
}
