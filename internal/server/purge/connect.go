package purge

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/url"
	"time"

	"github.com/valkey-io/valkey-go"

	"github.com/authzen-pep/authzen-pep/cache"
)

// errBadURL does not quote the URL or its parser, which would show the password.
var errBadURL = errors.New("the Valkey URL must look like valkey://:password@host:6379, or valkeys:// for TLS, " +
	"with special characters in the password percent-encoded")

// options sizes the client for rare, small messages.
func options(address string, tlsConfig *tls.Config) (valkey.ClientOption, error) {
	o, err := valkey.ParseURL(address)
	if err != nil {
		return o, errBadURL
	}
	if tlsConfig != nil {
		if o.TLSConfig == nil {
			return o, errors.New("a CA is given for Valkey, but its URL does not ask for TLS; start it with valkeys:// or rediss://")
		}
		name := o.TLSConfig.ServerName
		o.TLSConfig = tlsConfig.Clone()
		o.TLSConfig.ServerName = name
	}
	// The client pings an idle connection at every keep-alive, and drops it if
	// the answer is late. That is how a silent loss is noticed.
	o.Dialer.KeepAlive, o.Dialer.Timeout, o.ConnWriteTimeout = time.Second, valkeyTimeout, valkeyTimeout
	o.DisableCache, o.DisableRetry, o.PipelineMultiplex = true, true, -1
	o.ReadBufferEachConn, o.WriteBufferEachConn, o.RingScaleEachConn = 16<<10, 16<<10, 8
	o.Sentinel.Dialer, o.Sentinel.TLSConfig = o.Dialer, o.TLSConfig
	o.Sentinel.Username, o.Sentinel.Password = sentinelCredentials(address, &o)
	return o, nil
}

// sentinelCredentials returns those that the URL gives for sentinels, or else the server's.
func sentinelCredentials(address string, o *valkey.ClientOption) (username, password string) {
	if u, err := url.Parse(address); err == nil && u.Query().Has("sentinel_password") {
		return u.Query().Get("sentinel_username"), u.Query().Get("sentinel_password")
	}
	return o.Username, o.Password
}

// newClient selects no database: channels belong to none, and a cluster has only one.
// The number is part of the names of channels and keys instead.
func newClient(o valkey.ClientOption) (valkey.Client, error) {
	o.SelectDB = 0
	client, err := valkey.NewClient(o)
	if err == nil || o.Sentinel.MasterSet == "" || o.Sentinel.Password == "" {
		return client, err
	}
	// Sentinels that ask for no password do not know the server's users.
	o.Sentinel.Username, o.Sentinel.Password = "", ""
	client, withoutErr := valkey.NewClient(o)
	if withoutErr != nil {
		return nil, fmt.Errorf("%w; with no password for the sentinels: %w", err, withoutErr)
	}
	return client, nil
}

// staySubscribed keeps a subscription until ctx is done. It logs each outage once.
func (p *Purger) staySubscribed(ctx context.Context) {
	for warned := false; ; {
		url := p.url()
		s, err := p.connect(ctx, url)
		if err == nil {
			warned = false
			err = p.use(ctx, s, url)
		}
		p.setSubscription(nil, err)
		if ctx.Err() == nil && !warned {
			p.logger.Warn("not subscribed to Valkey, so other replicas' purges do not arrive; retrying", "error", err)
			warned = true
		}
		if !pause(ctx) {
			return
		}
	}
}

func (p *Purger) connect(ctx context.Context, url string) (*subscription, error) {
	o, err := options(url, p.tls)
	if err != nil {
		return nil, err
	}
	return subscribe(ctx, o, p.carryOut, p.logger)
}

// use empties the cache, and makes s the active subscription until it is lost or
// ctx is done. A new URL ends it too: replicas that start later would subscribe
// elsewhere, and s could not publish again with a password that was withdrawn.
func (p *Purger) use(ctx context.Context, s *subscription, url string) error {
	defer s.close()
	purged := p.cache.Purge(cache.Selector{})
	p.setSubscription(s, nil)
	p.notice("")
	p.logger.Info("subscribed to purges through Valkey", "purged", purged)
	for tick := time.Tick(urlCheckInterval); p.url() == url; {
		select {
		case err := <-s.lost:
			if err == nil {
				return errors.New("the subscription ended")
			}
			return fmt.Errorf("the subscription ended: %w", err)
		case err := <-s.panicked:
			return err
		case <-ctx.Done():
			p.flush(s)
			return errors.New("shutting down")
		case <-tick:
		}
	}
	return errors.New("its URL has changed")
}

func (p *Purger) setSubscription(s *subscription, failure error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.active, p.failure = s, failure
	close(p.changed)
	p.changed = make(chan struct{})
}

// awaitSubscription returns the active subscription. If there is none it waits
// for the next attempt, so that a purge does not fail just after start-up or
// after Valkey's return.
func (p *Purger) awaitSubscription(ctx context.Context) (*subscription, error) {
	p.mu.Lock()
	s, changed := p.active, p.changed
	p.mu.Unlock()
	if s != nil {
		return s, nil
	}
	select {
	case <-changed:
	case <-ctx.Done():
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.active == nil && p.failure == nil {
		return nil, ctx.Err()
	}
	return p.active, p.failure
}

// pause waits before a retry, and reports whether ctx allows one.
func pause(ctx context.Context) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(retryDelay + rand.N(retryDelay)): //nolint:gosec // jitter
		return true
	}
}
