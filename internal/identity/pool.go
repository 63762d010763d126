package identity

import (
	"cmp"
	"log/slog"
	"maps"
	"sync"
	"sync/atomic"
	"time"
	"weak"

	"github.com/authzen-pep/authzen-pep/internal/lib/limit"
	"github.com/authzen-pep/authzen-pep/internal/lib/outbound"
)

// The estimated bytes that a pool's caches may hold. Credentials that identify
// no caller cost nothing to invent, so they have a cache of their own, where they
// cannot push out good ones.
const (
	positiveBytes = 32 << 20
	negativeBytes = 2 << 20
)

// Pool holds what outlives a reload of the rules: connections, fetched keys and
// the room for cached credentials. It is safe for concurrent use.
type Pool struct {
	logger *slog.Logger
	// Keys have connections of their own, so that look-ups cannot crowd them out.
	keyClient, lookupClient *outbound.Client
	positive, negative      store
	owners                  atomic.Uint64

	mu   sync.Mutex
	keys map[keyOrigin]weak.Pointer[remoteKeys] // alive while some Sources use them
}

// NewPool returns an empty pool. A nil logger stands for the default one.
func NewPool(logger *slog.Logger) *Pool {
	return &Pool{
		logger:       cmp.Or(logger, slog.Default()),
		keyClient:    newClient(),
		lookupClient: newClient(),
		positive:     store{shardBytes: positiveBytes / shards},
		negative:     store{shardBytes: negativeBytes / shards},
		keys:         map[keyOrigin]weak.Pointer[remoteKeys]{},
	}
}

// Close stops the refreshing of keys and closes every connection, which ends the
// calls under way. A pool that has made no call needs no closing.
func (p *Pool) Close() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, pointer := range p.keys {
		if keys := pointer.Value(); keys != nil {
			keys.keeper.Close()
			keys.timer.Stop()
		}
	}
	p.keyClient.Close()
	p.lookupClient.Close()
}

func (p *Pool) remoteKeys(origin keyOrigin) *remoteKeys {
	p.mu.Lock()
	defer p.mu.Unlock()
	if keys := p.keys[origin].Value(); keys != nil {
		return keys
	}
	maps.DeleteFunc(p.keys, func(_ keyOrigin, keys weak.Pointer[remoteKeys]) bool { return keys.Value() == nil })
	keys := newRemoteKeys(p.logger, origin, p.keyClient)
	p.keys[origin] = weak.Make(keys)
	return keys
}

func (p *Pool) newVerifier(from location) *verifier {
	return &verifier{location: from, verified: partition{&p.positive, p.owners.Add(1)}}
}

func (p *Pool) newLookups(endpoint call, ttl, negativeTTL time.Duration) *lookups {
	owner := p.owners.Add(1)
	return &lookups{
		logger: p.logger, endpoint: endpoint.String(),
		positive: partition{&p.positive, owner}, negative: partition{&p.negative, owner},
		ttl: ttl, negativeTTL: negativeTTL,
		pending: limit.New(maxLookups),
	}
}
