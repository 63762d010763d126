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
	"time"

	"github.com/authzen-pep/authzen-pep/authzen"
	"github.com/authzen-pep/authzen-pep/cache/internal/store"
)

var (
	// ErrOverloaded means that the PDP was not asked, because too many calls
	// to it are under way.
	ErrOverloaded = store.ErrOverloaded
	// ErrTooManyResults is wrapped by the error of a search with more than
	// 1,000 results or 4 MiB of them.
	ErrTooManyResults = store.ErrTooManyResults
)

// Policy says how old an answer may be for one reader. Under the zero Policy
// nothing is read from, stored in or shared through the cache. No Policy lets
// an answer outlive its [authzen.Freshness].
type Policy struct {
	// TTL is the life of a permit and DenyTTL that of a denial.
	TTL, DenyTTL time.Duration
	// Stale is how long past its life an answer may be used while the PDP is
	// unavailable.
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
type Cache struct {
	pdp   store.PDP
	store *store.Store
	off   bool
}

// New returns a cache of at most size entries, which must be closed. With size
// 0 it only passes calls through. searcher may be nil if nothing searches.
func New(evaluator authzen.Evaluator, searcher authzen.Searcher, size int) *Cache {
	return NewWithLogger(evaluator, searcher, size, nil)
}

// NewWithLogger is [New] with the logger that is told of a panic in the
// background. A nil logger stands for the default one.
func NewWithLogger(evaluator authzen.Evaluator, searcher authzen.Searcher, size int, logger *slog.Logger) *Cache {
	pdp := store.PDP{Evaluator: evaluator, Searcher: searcher}
	return &Cache{pdp: pdp, store: store.New(pdp, size, logger), off: size <= 0}
}

// Evaluate returns one result for each question, in order, and asks the PDP
// only those that policy finds no answer for.
//
// If all are hits, it does not touch ctx. Otherwise it returns when ctx is
// done, with errors that wrap ctx.Err(), and the call goes on for the benefit
// of others. A deadline that passes while the PDP is being asked counts as the
// PDP being unavailable; a cancellation does not.
func (c *Cache) Evaluate(ctx context.Context, call authzen.Call, policy Policy, questions []authzen.Question) []Result {
	results := make([]Result, len(questions))
	if c.bypassed(policy) {
		for i, answer := range c.pdp.Evaluate(ctx, call, questions) {
			results[i] = Result{answer, None}
		}
		return results
	}
	var missed, due []store.Item
	for i, question := range questions {
		item := store.NewItem(authzen.Query{Question: question})
		reply, hit, refresh := c.store.Lookup(item.Key, store.Policy(policy))
		if !hit {
			missed = append(missed, item)
			continue
		}
		results[i] = Result{reply.Answer, Hit}
		if refresh {
			due = append(due, item)
		}
	}
	c.store.Refresh(call, store.Policy(policy), due)
	replies := c.store.Fetch(ctx, call, store.Policy(policy), missed)
	for i := 0; len(replies) > 0; i++ {
		if results[i].Status != Hit {
			results[i], replies = Result{replies[0].Answer, statusOf(replies[0])}, replies[1:]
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
		reply := c.pdp.Search(ctx, call, query)
		return reply.Results, None, reply.Err
	}
	item := store.NewItem(query)
	reply, hit, refresh := c.store.Lookup(item.Key, store.Policy(policy))
	if !hit {
		reply = c.store.Fetch(ctx, call, store.Policy(policy), []store.Item{item})[0]
		return reply.Results, statusOf(reply), reply.Err
	}
	if refresh {
		c.store.Refresh(call, store.Policy(policy), []store.Item{item})
	}
	return reply.Results, Hit, nil
}

// Close cancels the calls under way and waits for them. Misses fail from then on.
func (c *Cache) Close() { c.store.Close() }

func (c *Cache) bypassed(policy Policy) bool { return c.off || policy == Policy{} }

func statusOf(reply store.Reply) Status {
	switch reply.Source {
	case store.Fresh:
		return Hit
	case store.Stale:
		return Stale
	default:
		return Miss
	}
}
