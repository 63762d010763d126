package apptoken

import (
	"context"
	"crypto/sha256"
	"log/slog"
	"math"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/authzen-pep/authzen-pep/internal/lib/limit"
)

const (
	cacheBytes = 8 << 20
	// entryOverhead is about what the LRU spends on an entry.
	entryOverhead = 256
)

// Pool holds what the signers of all apps share, so that neither their memory nor
// their use of processors grows with the number of apps. It is safe for concurrent use.
type Pool struct {
	logger *slog.Logger
	cache  cache
	turns  *limit.Queue
	rings  atomic.Uint64 // It counts the key files that have been read.
}

// NewPool returns an empty pool. A nil logger stands for the default one.
func NewPool(logger *slog.Logger) *Pool {
	p := &Pool{logger: logger, turns: limit.NewQueue(max(1, runtime.GOMAXPROCS(0)/2))}
	// This fails only for a size that is not positive.
	p.cache.entries, _ = simplelru.NewLRU(math.MaxInt, func(_ cacheKey, gone entry) { p.cache.bytes -= gone.size() })
	return p
}

// awaitTurn takes a waiting place even if a turn is free, which ends any other turn that the check holds.
func (p *Pool) awaitTurn(ctx context.Context) (*limit.Turn, error) {
	if err := limit.Acquire(ctx); err != nil {
		return nil, err
	}
	return p.turns.Wait(ctx, 1)
}

// cache is an LRU of tokens that is bounded in bytes.
type cache struct {
	mu      sync.Mutex
	entries *simplelru.LRU[cacheKey, entry]
	bytes   int
}

type cacheKey struct {
	ring uint64
	sum  [sha256.Size]byte
}

type entry struct {
	value string
	// expiry is the token's exp, and until is when it stops being reused.
	expiry, until time.Time
}

func (e entry) size() int { return entryOverhead + len(e.value) }

// get finds a token that is not near its end, and that ends by latest. One that ends
// later was made for a longer-lived credential of the same caller.
func (c *cache) get(key cacheKey, now, latest time.Time) (string, bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	e, found := c.entries.Get(key)
	return e.value, found && now.Before(e.until) && !e.expiry.After(latest)
}

func (c *cache) put(key cacheKey, e entry, now time.Time) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.entries.Remove(key)
	c.entries.Add(key, e)
	c.bytes += e.size()
	for {
		_, oldest, found := c.entries.GetOldest()
		if !found || c.bytes <= cacheBytes && now.Before(oldest.until) {
			return
		}
		c.entries.RemoveOldest()
	}
}
