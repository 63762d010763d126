package identity

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"time"
	"weak"

	"golang.org/x/time/rate"

	"github.com/authzen-pep/authzen-pep/internal/lib/canon"
)

const (
	// refreshEvery is how long a withdrawn key may go on verifying.
	refreshEvery = time.Minute
	// Unknown kids cause two fetches at once, and then one in each refetchEvery.
	// So junk delays a new key by that long at most.
	refetchEvery = time.Second
	refetchBurst = 2
)

// keyOrigin says where keys come from: a URL, or else the issuer's metadata.
type keyOrigin struct{ issuer, url string }

// remoteKeys is an issuer's key set as last fetched. A fetch that fails leaves
// it as it is, for however long.
type remoteKeys struct {
	keyOrigin
	client  *http.Client
	set     atomic.Pointer[keySet]
	limiter *rate.Limiter

	discovered string // jwks_uri; only the running fetch touches it

	mu      sync.Mutex
	running chan struct{} // closed when the fetch under way ends; nil if there is none
	err     error         // of the last fetch
	timer   *time.Timer   // nil before the first fetch
}

func newRemoteKeys(origin keyOrigin, client *http.Client) *remoteKeys {
	return &remoteKeys{keyOrigin: origin, client: client, limiter: rate.NewLimiter(rate.Every(refetchEvery), refetchBurst)}
}

func (k *remoteKeys) current() *keySet { return k.set.Load() }

func (k *remoteKeys) refetch(ctx context.Context, seen *keySet, kid string) (*keySet, error) {
	// A fetch that is already under way may have been answered before the key
	// was published, so one more may follow it.
	for range 2 {
		if set := k.current(); set != seen && (kid == "" || set.has(kid)) {
			return set, nil
		}
		done, started, err := k.ask(ctx)
		if err == nil && done != nil {
			err = wait(ctx, done)
		}
		if err != nil {
			return nil, fmt.Errorf("waiting for the keys of %s: %w", k.issuer, err)
		}
		if started || done == nil {
			break
		}
	}
	return k.current(), k.lastError()
}

// ask returns the fetch to wait for, or nil if the rate limit allows none.
func (k *remoteKeys) ask(ctx context.Context) (done <-chan struct{}, started bool, err error) {
	k.mu.Lock()
	defer k.mu.Unlock()
	first := k.timer == nil
	if k.running != nil || !first && k.limiter.Tokens() < 1 {
		return k.running, false, nil
	}
	if err := mayWait(ctx); err != nil {
		return nil, false, err
	}
	if !first {
		k.limiter.Allow()
	}
	return k.startLocked(false), true, nil
}

// refresh starts a fetch, whatever the rate limit says, unless one is under way.
func (k *remoteKeys) refresh() <-chan struct{} {
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.running != nil {
		return k.running
	}
	return k.startLocked(true)
}

func (k *remoteKeys) startLocked(rediscover bool) <-chan struct{} {
	if k.timer == nil {
		k.timer = refreshTimer(weak.Make(k))
	}
	done := make(chan struct{})
	k.running = done
	rediscover = rediscover || k.err != nil
	go func() {
		k.finish(k.fetch(rediscover))
		close(done)
	}()
	return done
}

// refreshTimer does not keep the keys alive, so refreshing ends by itself once
// no rules name their issuer.
func refreshTimer(keys weak.Pointer[remoteKeys]) *time.Timer {
	return time.AfterFunc(refreshEvery, func() {
		if k := keys.Value(); k != nil {
			k.refresh()
		}
	})
}

func (k *remoteKeys) finish(set *keySet, err error) {
	k.mu.Lock()
	old, failedBefore := k.current(), k.err != nil
	if err != nil {
		err = fmt.Errorf("keys of %s: %w", k.issuer, err)
	} else if old == nil || old.sum != set.sum {
		k.set.Store(set)
	}
	k.running, k.err = nil, err
	k.timer.Reset(refreshEvery)
	k.mu.Unlock()

	if err != nil && old != nil && !failedBefore {
		slog.Warn("an issuer's keys cannot be fetched; the known ones stay in force", "error", err)
	}
}

func (k *remoteKeys) lastError() error {
	k.mu.Lock()
	defer k.mu.Unlock()
	return k.err
}

func (k *remoteKeys) probe(ctx context.Context) error {
	if err := wait(ctx, k.refresh()); err != nil {
		return fmt.Errorf("keys of %s: %w", k.issuer, err)
	}
	if err := k.lastError(); err != nil {
		return err
	}
	if len(k.current().keys) == 0 {
		return fmt.Errorf("keys of %s: %w", k.issuer, errNoKeys)
	}
	return nil
}

func (k *remoteKeys) fetch(rediscover bool) (*keySet, error) {
	url := k.url
	if url == "" {
		if rediscover || k.discovered == "" {
			if err := k.discover(); err != nil && k.discovered == "" {
				return nil, fmt.Errorf("%w; jwks_url or jwks_file gives the keys without discovery", err)
			}
		}
		url = k.discovered
	}
	document, err := getDocument(k.client, url)
	if err != nil {
		return nil, err
	}
	return parseKeySet(document)
}

// discover follows OpenID Connect Discovery 1.0, section 4.
func (k *remoteKeys) discover() error {
	document, err := getDocument(k.client, strings.TrimSuffix(k.issuer, "/")+"/.well-known/openid-configuration")
	if err != nil {
		return err
	}
	metadata, err := canon.DecodeObject(document)
	if err != nil {
		return errors.New("the discovery document is not a JSON object")
	}
	if issuer, _ := metadata["issuer"].(string); issuer != k.issuer {
		return fmt.Errorf("the discovery document is that of issuer %.200q, and the two must be spelled alike", issuer)
	}
	url, _ := metadata["jwks_uri"].(string)
	if !isWebURL(url) {
		return errors.New("the discovery document has no http or https jwks_uri")
	}
	k.discovered = url
	return nil
}
