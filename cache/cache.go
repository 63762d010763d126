// Package cache keeps a PDP's decisions and search results in memory.
//
// An entry records when it was asked for, and each reader brings its own
// [Policy], so callers with different needs share entries safely. Concurrent
// misses make one call, entries in use are refreshed before they expire, and
// memory is bounded whatever the PDP returns.
package cache

import (
	"context"
	"log/slog"
	"math"
	"sync"
	"sync/atomic"
	"time"

	"github.com/authzen-pep/authzen-pep/authzen"
	"github.com/authzen-pep/authzen-pep/internal/lib/limit"
	"github.com/authzen-pep/authzen-pep/internal/lib/outage"
)

// Policy says how old an answer may be for one reader. Under the zero Policy
// nothing is read from, stored in or shared through the cache. No Policy lets
// an answer outlive its [authzen.Freshness].
type Policy struct {
	// TTL is the life of a permit and DenyTTL that of a denial.
	TTL, DenyTTL time.Duration
	// Stale is how long past its life an answer may be used while the PDP is
	// unavailable. If the evaluator has the method Unavailable, as the client of
	// package pdpclient has, a failure that one caller might have caused counts only
	// if that method confirms it.
	Stale time.Duration
}

// Status says where an answer came from.
type Status string

// The statuses.
const (
	Hit   Status = "hit"   // from the cache, within its life
	Miss  Status = "miss"  // from the PDP, or an error
	Stale Status = "stale" // from the cache, because the PDP gave no answer
	None  Status = "none"  // the cache was not used
)

// Result is an answer and where it came from.
type Result struct {
	authzen.Answer
	Status Status
}

// Cache is safe for concurrent use.
type Cache struct{ *store } // The pointer keeps the type comparable, as it was released.

type store struct {
	evaluator authzen.Evaluator
	searcher  authzen.Searcher
	prober    outage.Prober // the evaluator, if it can probe
	logger    *slog.Logger
	epoch     time.Time // the zero of its monotonic clock
	shards    []shard

	// The bounds hold for all shards together, so keys that spread unevenly
	// cost no capacity.
	maxEntries, maxPayloads int64
	entries                 atomic.Int64
	payloads                [sizeClasses]atomic.Int64

	evictions, refreshes, purged atomic.Uint64

	ctx     context.Context // of all work in the background
	cancel  context.CancelFunc
	workers sync.WaitGroup
	mu      sync.Mutex // orders workers.Add before Close
	calls   *limit.Limiter
}

// New returns a cache of at most size entries, which must be closed. With size
// 0 it only passes calls through. searcher may be nil if nothing searches.
func New(evaluator authzen.Evaluator, searcher authzen.Searcher, size int) *Cache {
	return NewWithLogger(evaluator, searcher, size, nil)
}

// NewWithLogger is [New] with the logger that is told of a panic in the
// background. A nil logger stands for the default one.
func NewWithLogger(evaluator authzen.Evaluator, searcher authzen.Searcher, size int, logger *slog.Logger) *Cache {
	c := &store{
		evaluator:   evaluator,
		searcher:    searcher,
		logger:      logger,
		epoch:       time.Now(),
		calls:       limit.New(maxCalls),
		maxEntries:  int64(max(size, 0)),
		maxPayloads: max(min(int64(size), math.MaxInt32)*payloadPerEntry, minPayloads),
	}
	c.prober, _ = evaluator.(outage.Prober)
	c.makeShards(size)
	c.ctx, c.cancel = context.WithCancel(context.Background())
	if size > 0 {
		c.startSweeper()
	}
	return &Cache{c}
}

// Evaluate returns one result for each question, in order, and asks the PDP
// only those that policy finds no answer for.
//
// If all are hits, it does not wait on ctx. Otherwise it returns when ctx is
// done, with errors that wrap ctx.Err(), and the call goes on for the benefit
// of others. A deadline that passes while the PDP is being asked counts as the
// PDP being unavailable; a cancellation does not.
func (c *Cache) Evaluate(ctx context.Context, call authzen.Call, policy Policy, questions []authzen.Question) []Result {
	results := make([]Result, len(questions))
	if c.bypassed(policy) {
		for i, answer := range c.askEvaluator(ctx, call, questions) {
			results[i] = Result{answer, None}
		}
		return results
	}
	var missed, due []item
	now := c.now()
	for i, question := range questions {
		it := newItem(authzen.Query{Question: question})
		stored, hit, refresh := c.lookup(it.key, policy, now)
		if !hit {
			missed = append(missed, it)
			continue
		}
		results[i] = stored.Result
		if refresh {
			due = append(due, it)
		}
	}
	c.refresh(ctx, call, policy, due)
	replies := c.load(ctx, call, policy, missed)
	for i := range results {
		if results[i].Status != Hit {
			results[i], replies = replies[0].Result, replies[1:]
		}
	}
	return results
}

// Search returns all the results of query, each a JSON object, or an error and
// none. They are cached like a permit, or like a denial if there are none. The
// slice is shared and must not be changed. ctx is treated as by [Cache.Evaluate].
func (c *Cache) Search(ctx context.Context, call authzen.Call, policy Policy, query authzen.Query) ([]string, Status, error) {
	// Without a target, the query would share the key of a decision.
	if c.bypassed(policy) || query.For == "" {
		r := c.askSearcher(ctx, call, query)
		return r.results, None, r.Err
	}
	it := newItem(query)
	r, hit, refresh := c.lookup(it.key, policy, c.now())
	if !hit {
		r = c.load(ctx, call, policy, []item{it})[0]
	}
	if refresh {
		c.refresh(ctx, call, policy, []item{it})
	}
	return r.results, r.Status, r.Err
}

// Close cancels the calls under way and waits for them. Misses fail from then on.
func (c *Cache) Close() {
	c.mu.Lock()
	c.cancel()
	c.mu.Unlock()
	c.workers.Wait()
}

func (c *store) bypassed(policy Policy) bool { return c.maxEntries == 0 || policy == Policy{} }

func (c *store) now() time.Duration { return time.Since(c.epoch) }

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
	entries := min(c.entries.Load(), c.maxEntries) // add overshoots for a moment
	return Stats{
		Entries:   int(entries),
		Bytes:     int(entries*entryBytes + c.payloads[small].Load() + c.payloads[large].Load()),
		Calls:     c.calls.Taken(),
		Evictions: c.evictions.Load(),
		Refreshes: c.refreshes.Load(),
		Purged:    c.purged.Load(),
	}
}
