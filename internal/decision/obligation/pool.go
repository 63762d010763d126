package obligation

import (
	"context"
	"errors"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/authzen-pep/authzen-pep/config"
	"github.com/authzen-pep/authzen-pep/internal/lib/limit"
	"github.com/authzen-pep/authzen-pep/internal/lib/outbound"
	"github.com/authzen-pep/authzen-pep/internal/lib/panics"
)

const (
	maxConns = 128 // from one app to one host
	// closeTimeout is how long [Pool.Close] waits for obligations under way.
	closeTimeout = time.Second
)

// Purge forgets the cached decisions on a subject.
type Purge func(ctx context.Context, subjectType, subjectID string) error

// Pool holds what outlives a reload of the rules: connections, and obligations
// under way. It is safe for concurrent use.
type Pool struct {
	logger *slog.Logger
	purge  Purge

	mu      sync.Mutex // guards what follows
	clients map[string]*outbound.Client
	running sync.WaitGroup // Add needs mu, and must not follow Close
	closed  bool
}

// NewPool returns an empty pool. Either argument may be nil.
func NewPool(logger *slog.Logger, purge Purge) *Pool {
	return &Pool{logger: logger, purge: purge, clients: map[string]*outbound.Client{}}
}

// Compile reads the obligations key of an app's rules file. Each app has its own
// connections, so that its webhooks cannot hold up those of another.
func (p *Pool) Compile(app string, node config.Node) *Runner {
	r := &Runner{pool: p, webhooks: map[string]string{}, client: p.client(app), runs: limit.New(maxRuns), timeout: timeout}
	for key, value := range node.Entries() {
		kind, webhook := key.Required().Text(), value.Keys("webhook").Get("webhook")
		r.types = append(r.types, kind)
		if kind != StepUp {
			r.webhooks[kind] = readURL(webhook.Required())
		} else if webhook.Exists() {
			webhook.Errorf("step-up is met by the caller's token and takes no webhook: write step-up: {}")
		}
	}
	slices.Sort(r.types)
	return r
}

// readURL allows a user and a password, which are sent by HTTP Basic.
func readURL(node config.Node) string {
	text := node.Text()
	if _, err := outbound.ParseURL(text); text != "" && errors.Is(err, outbound.ErrNotHTTP) {
		node.Errorf("webhook must be an http or https URL, such as https://hooks.example.com/notify")
	}
	return text
}

func (p *Pool) client(app string) *outbound.Client {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.clients[app] == nil {
		p.clients[app] = outbound.New(outbound.Options{ConnectTimeout: timeout, IdleTimeout: 30 * time.Second, MaxConns: maxConns})
	}
	return p.clients[app]
}

// Close refuses further obligations, and closes the connections once those under
// way have ended. It waits a second for that. Slower ones go on after it returns,
// up to their own timeout.
func (p *Pool) Close() {
	p.mu.Lock()
	p.closed = true
	clients := maps.Clone(p.clients)
	p.mu.Unlock()
	done := make(chan struct{})
	go func() {
		defer close(done)
		_ = panics.Catch(p.logger, "closing the connections to webhooks", func() {
			p.running.Wait()
			for _, client := range clients {
				client.Close()
			}
		})
	}()
	select {
	case <-done:
	case <-time.After(closeTimeout):
	}
}
