package identity

import (
	"cmp"
	"fmt"
	"log/slog"
	"maps"
	"sync"
	"sync/atomic"
	"time"
	"weak"

	"github.com/authzen-pep/authzen-pep/config"
	"github.com/authzen-pep/authzen-pep/internal/lib/certs"
	"github.com/authzen-pep/authzen-pep/internal/lib/memo"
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
// cached credentials. It is safe for concurrent use.
type Pool struct {
	logger *slog.Logger
	// Keys have connections of their own, so that look-ups cannot crowd them out.
	keyClient, lookupClient *outbound.Client
	positive, negative      *memo.Store[entry]
	owners                  atomic.Uint64
	proofs                  *replayGuard

	mu      sync.Mutex // guards the maps, whose values live while some Sources use them
	keys    map[keyOrigin]weak.Pointer[remoteKeys]
	lookups map[string]weak.Pointer[lookups]
	// private holds the clients for endpoints with a CA of their own, by that and their host.
	private map[[2]string]*outbound.Client
}

// NewPool returns an empty pool. A nil logger stands for the default one.
func NewPool(logger *slog.Logger) *Pool {
	return &Pool{
		logger:       cmp.Or(logger, slog.Default()),
		keyClient:    newClient(nil),
		lookupClient: newClient(nil),
		proofs:       newReplayGuard(),
		private:      map[[2]string]*outbound.Client{},
		positive:     memo.NewStore[entry](positiveBytes, shards),
		negative:     memo.NewStore[entry](negativeBytes, shards),
		keys:         map[keyOrigin]weak.Pointer[remoteKeys]{},
		lookups:      map[string]weak.Pointer[lookups]{},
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
			keys.client.Close()
		}
	}
	for _, client := range p.private {
		client.Close()
	}
	p.keyClient.Close()
	p.lookupClient.Close()
}

// lookupClientFor returns a client that trusts only the authorities in caFile, if that is given.
func (p *Pool) lookupClientFor(caFile, host string) (*outbound.Client, error) {
	if caFile == "" {
		return p.lookupClient, nil
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	key := [2]string{caFile, host}
	if p.private[key] == nil {
		secure, err := certs.Client(p.logger, certs.Files{CA: caFile}, func() []string { return []string{host} })
		if err != nil {
			return nil, err
		}
		p.private[key] = newClient(secure)
	}
	return p.private[key], nil
}

func (p *Pool) remoteKeys(origin keyOrigin) (*remoteKeys, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if keys := p.keys[origin].Value(); keys != nil {
		return keys, nil
	}
	maps.DeleteFunc(p.keys, func(_ keyOrigin, keys weak.Pointer[remoteKeys]) bool { return keys.Value() == nil })
	fetcher, err := newKeyFetcher(p.logger, origin, p.keyClient)
	if err != nil {
		return nil, err
	}
	keys := newRemoteKeys(p.logger, fetcher)
	p.keys[origin] = weak.Make(keys)
	return keys, nil
}

func (p *Pool) newVerifier(from location) *verifier {
	return &verifier{location: from, verified: partition{p.positive, p.owners.Add(1)}}
}

// lookupsFor returns what is known of a source's credentials. That is nothing,
// unless the same file had a source with the very same settings before a reload.
func (p *Pool) lookupsFor(settings config.Node, endpoint call, negativeTTL time.Duration) *lookups {
	ttl := settings.Get("ttl").Duration(defaultTTL)
	source := fmt.Sprintf("%q %s %#v", settings.Position().File, endpoint.method, settings.Value())
	p.mu.Lock()
	defer p.mu.Unlock()
	if known := p.lookups[source].Value(); known != nil {
		return known
	}
	maps.DeleteFunc(p.lookups, func(_ string, known weak.Pointer[lookups]) bool { return known.Value() == nil })
	owner := p.owners.Add(1)
	made := &lookups{
		endpoint: endpoint.String(),
		positive: partition{p.positive, owner}, negative: partition{p.negative, owner},
		ttl: ttl, negativeTTL: negativeTTL,
		calls: memo.NewCalls[entry](p.logger, "looking up a credential", maxLookups),
	}
	p.lookups[source] = weak.Make(made)
	return made
}
