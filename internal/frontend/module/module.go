// Package module is the front end that runs inside Envoy, as a dynamic module. It is
// all Go: cmd/authzen-pep-module binds it to Envoy's C interface.
//
// Envoy calls a [Stream] on one of its worker threads, which serves many other
// requests. So a check is only polled there. If it needs more, a goroutine takes it
// through package exchange, and has the worker carry out each result.
package module

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/authzen-pep/authzen-pep/internal/engine"
	"github.com/authzen-pep/authzen-pep/internal/frontend"
	"github.com/authzen-pep/authzen-pep/internal/lib/panics"
	"github.com/authzen-pep/authzen-pep/pep"
)

// Side is the request or the response.
type Side int

// The sides of an exchange.
const (
	Request Side = iota
	Response
)

// Peer is what Envoy knows of the client. The last four are of its certificate.
type Peer struct{ Address, Digest, URI, DNS, Subject string }

// Host is Envoy's side of one stream. Only the stream's worker may use it, until
// [Stream.Destroy]. Reply and Continue may call the stream again before they return.
type Host interface {
	// Headers appends a copy of the headers, with the pseudo-headers.
	Headers(side Side, into pep.Headers) pep.Headers
	Peer() Peer
	SetHeader(side Side, header pep.Header, add bool)
	RemoveHeader(side Side, name string)
	SetMetadata(key, value string)
	// Reply answers the client, or resets the stream if a response has begun.
	Reply(reply *pep.Reply)

	// TakeArrived appends the piece of the body that is being announced, and takes it out of Envoy.
	TakeArrived(side Side, into []byte) []byte
	// TakeBuffered does the same with Envoy's buffer, which all filters share.
	TakeBuffered(side Side, into []byte) []byte
	// Buffered counts the bytes in that buffer, and Buffer adds to them.
	Buffered(side Side) int
	Buffer(side Side, data []byte)
	// SetBufferLimit returns the limit before. Envoy stops reading a body while the buffer is past it.
	SetBufferLimit(bytes uint64) (before uint64)
	// Continue sends on the headers if they are held, and all of the buffer. It also
	// sends the end of the body if that has arrived. It does nothing unless
	// the stream has stopped that side since the last call.
	Continue(side Side)

	// Follow has the stream told of all further events, or of none if it is nil.
	Follow(stream *Stream)
	NewScheduler() Scheduler
}

// Scheduler may be used by any goroutine, until it is closed.
type Scheduler interface {
	// Wake has the worker call [Stream.Scheduled], if the stream is still there.
	Wake()
	Close()
}

// Config is the configuration of a filter, or of a route that takes its place.
type Config struct {
	// budget is zero unless a timeout is stated.
	budget     time.Duration
	extensions map[string]string
	err        error
}

// ForeignConfig stands for a route's configuration that another module has made.
func ForeignConfig() *Config {
	return &Config{err: errors.New("the route configures another dynamic module under this filter's name; give that module's filter a name of its own")}
}

// ParseConfig reads the JSON of filter_config, which may be empty. Even with an
// error there is a Config, which refuses every request.
func ParseConfig(text string) (*Config, error) {
	var stated struct {
		Timeout    string            `json:"timeout"`
		Extensions map[string]string `json:"extensions"`
	}
	var c Config
	if text != "" {
		c.err = json.Unmarshal([]byte(text), &stated, json.RejectUnknownMembers(true))
	}
	if c.extensions = stated.Extensions; c.err == nil && stated.Timeout != "" {
		timeout, _ := time.ParseDuration(stated.Timeout)
		if c.budget = frontend.Budget(timeout); timeout <= 0 {
			c.err = fmt.Errorf("timeout is %q, and must be a duration such as 3s", stated.Timeout)
		}
	}
	if c.err != nil {
		c.err = fmt.Errorf("the module's filter_config must be as proxy-config prints it: %w", c.err)
	}
	return &c, c.err
}

// Module serves all of Envoy's workers. It refuses every request until it has an engine.
type Module struct {
	logger *slog.Logger
	served atomic.Pointer[served]
	// busy counts the goroutines of streams.
	busy sync.WaitGroup
}

type served struct {
	engine *engine.Engine
	budget time.Duration
}

var errNoEngine = errors.New("the module has not started")

// New returns a module without an engine.
func New(logger *slog.Logger) *Module { return &Module{logger: logger} }

// Serve gives the module its engine. The timeout is for a filter that states none.
func (m *Module) Serve(judge *engine.Engine, timeout time.Duration) {
	m.served.Store(&served{judge, frontend.Budget(timeout)})
}

// Drain waits until the checks of the streams that Envoy has ended are logged, or until ctx ends.
func (m *Module) Drain(ctx context.Context) {
	idle := make(chan struct{})
	go func() {
		defer close(idle)
		_ = panics.Catch(m.logger, "draining", m.busy.Wait)
	}()
	select {
	case <-idle:
	case <-ctx.Done():
	}
}
