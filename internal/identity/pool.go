package identity

import (
	"maps"
	"net/http"
	"sync"
	"sync/atomic"
	"time"
	"weak"
)

// What all caches of a pool may hold, by estimate.
const (
	somebodyBytes = 32 << 20
	nobodyBytes   = 2 << 20
)

// Pool holds what outlives a reload of the rules: connections, fetched keys and
// the room for cached credentials. It is safe for concurrent use.
type Pool struct {
	// Keys have connections of their own, so that look-ups cannot crowd them out.
	keyClient, lookupClient *http.Client
	somebody, nobody        store
	owners                  atomic.Uint64

	mu   sync.Mutex
	keys map[keyOrigin]weak.Pointer[remoteKeys] // alive while some Sources use them
}

// NewPool returns an empty pool. It needs no closing.
func NewPool() *Pool {
	return &Pool{
		keyClient:    newClient(),
		lookupClient: newClient(),
		somebody:     store{shardBytes: somebodyBytes / shards},
		nobody:       store{shardBytes: nobodyBytes / shards},
		keys:         map[keyOrigin]weak.Pointer[remoteKeys]{},
	}
}

func (p *Pool) remoteKeys(origin keyOrigin) *remoteKeys {
	p.mu.Lock()
	defer p.mu.Unlock()
	if keys := p.keys[origin].Value(); keys != nil {
		return keys
	}
	maps.DeleteFunc(p.keys, func(_ keyOrigin, keys weak.Pointer[remoteKeys]) bool { return keys.Value() == nil })
	keys := newRemoteKeys(origin, p.keyClient)
	p.keys[origin] = weak.Make(keys)
	return keys
}

func (p *Pool) newCarrier(from place) *carrier {
	return &carrier{place: from, verified: shelf{&p.somebody, p.owners.Add(1)}}
}

func (p *Pool) newLookups(endpoint call, ttl, nobodyTTL time.Duration) *lookups {
	owner := p.owners.Add(1)
	return &lookups{
		endpoint: endpoint.String(),
		somebody: shelf{&p.somebody, owner}, nobody: shelf{&p.nobody, owner},
		ttl: ttl, nobodyTTL: nobodyTTL,
		flights: map[digest]*flight{},
	}
}
