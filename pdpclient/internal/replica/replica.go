package replica

import (
	"context"
	"errors"
	"log/slog"
	"net/url"
	"sync/atomic"
	"time"

	"github.com/sony/gobreaker/v2"

	"github.com/authzen-pep/authzen-pep/internal/dialect"
	"github.com/authzen-pep/authzen-pep/internal/lib/panics"
	"github.com/authzen-pep/authzen-pep/pdpclient/internal/exchange"
	"github.com/authzen-pep/authzen-pep/pdpclient/internal/metadata"
)

const (
	// After this many failed questions in a row the breaker opens. After openFor
	// it lets one question through, to see whether the replica is back.
	failuresToOpen = 10
	openFor        = time.Second
	// maxPause caps Retry-After, so that one reply cannot stop all calls for long.
	maxPause = 10 * time.Second
	// singlesFor is how long a missing batch endpoint is remembered.
	singlesFor = 5 * time.Minute
)

// ErrNoBatches says that the questions must be asked one by one.
var ErrNoBatches = errors.New("the PDP has no batch endpoint")

// errUncounted tells the breaker that a call says nothing of the replica's health.
var errUncounted = errors.New("not counted")

// Replica is one address of the PDP, and what is known of its health.
type Replica struct {
	base     *url.URL
	url      string
	metadata *metadata.Source // nil without discovery
	breaker  *gobreaker.TwoStepCircuitBreaker[struct{}]

	pausedUntil  deadline
	singlesUntil deadline
	failing      atomic.Bool // the last call that ended was a fault of the replica
	lastFault    atomic.Pointer[exchange.Fault]
}

// deadline is a time that goroutines share.
type deadline struct{ atomic.Pointer[time.Time] }

func (d *deadline) set(fromNow time.Duration) { d.Store(new(time.Now().Add(fromNow))) }

func (d *deadline) ahead() bool {
	at := d.Load()
	return at != nil && time.Now().Before(*at)
}

// New returns the replica at base, which has no final slash.
func New(logger *slog.Logger, base *url.URL, source *metadata.Source) *Replica {
	r := &Replica{base: base, url: base.String(), metadata: source}
	r.breaker = gobreaker.NewTwoStepCircuitBreaker[struct{}](gobreaker.Settings{
		Timeout:     openFor,
		ReadyToTrip: func(counts gobreaker.Counts) bool { return counts.ConsecutiveFailures >= failuresToOpen },
		IsExcluded:  func(err error) bool { return errors.Is(err, errUncounted) },
		OnStateChange: func(_ string, from, to gobreaker.State) {
			if from == gobreaker.StateClosed {
				logger.Warn("a PDP replica is down", "replica", r.url, "error", r.LastError())
			} else if to == gobreaker.StateClosed {
				logger.Info("a PDP replica is back", "replica", r.url)
			}
		},
	})
	return r
}

// URL returns the replica's base URL.
func (r *Replica) URL() string { return r.url }

// Down reports whether the breaker or a Retry-After header holds calls back.
func (r *Replica) Down() bool {
	return r.breaker.State() != gobreaker.StateClosed || r.pausedUntil.ahead()
}

// Failing reports whether the last call ended in a fault of the replica.
func (r *Replica) Failing() bool { return r.failing.Load() }

// LastError returns the last such fault, however long ago, or "".
func (r *Replica) LastError() string {
	if fault := r.lastFault.Load(); fault != nil {
		return fault.Error()
	}
	return ""
}

// admit returns the function that reports a call's end to the breaker.
func (r *Replica) admit() (done func(error), _ *exchange.Fault) {
	if r.pausedUntil.ahead() {
		return nil, exchange.Faultf(exchange.Refused, "%s asked for a pause (Retry-After): %s", r.url, r.LastError())
	}
	done, err := r.breaker.Allow()
	if err != nil {
		return nil, exchange.Faultf(exchange.Refused, "%s is down, and is tried once a second: %s", r.url, r.LastError())
	}
	return done, nil
}

// record notes how a call ended, and returns what to report to the breaker. Our own
// panics do not count. Nor do faults that a caller can provoke from a healthy PDP,
// such as those of an expensive call: a search or a large one.
func (r *Replica) record(fault *exchange.Fault, expensive, retry bool) error {
	if fault == nil || fault.Kind == exchange.Rejected {
		r.failing.Store(false)
		return nil
	}
	if fault.Kind == exchange.Canceled || errors.Is(fault, ErrNoBatches) || errors.Is(fault, panics.ErrPanic) ||
		expensive && fault.Kind != exchange.Unreachable {
		return errUncounted
	}
	r.lastFault.Store(fault)
	r.failing.Store(true)
	if pause := fault.Pause(); pause > 0 {
		r.pausedUntil.set(min(pause, maxPause))
	}
	// A question counts once, and only if it points to an outage. Opening the breaker
	// for a quick wrong reply would save neither time nor load.
	if retry || fault.Kind != exchange.Failed && fault.Kind != exchange.Unreachable && fault.Kind != exchange.Timeout {
		return errUncounted
	}
	return fault
}

// locate returns the URL that a message goes to.
func (r *Replica) locate(ctx context.Context, message dialect.Message) (string, *exchange.Fault) {
	var document *metadata.Document
	if r.metadata != nil {
		var err error
		document, err = r.metadata.Get(ctx)
		if ctx.Err() != nil {
			return "", exchange.Faultf(exchange.Timeout, "no metadata from %s in time; check the PDP's load, or raise the timeout (PEP_PDP_TIMEOUT)", r.url)
		}
		if err != nil {
			return "", exchange.AsFault(err, exchange.Malformed)
		}
	}
	advertised := ""
	if document != nil {
		advertised = document.Endpoints[message.Endpoint]
	}
	if message.Endpoint == dialect.Evaluations && (document != nil && advertised == "" || r.singlesUntil.ahead()) {
		return "", noBatches()
	}
	if advertised != "" {
		return advertised, nil
	}
	return r.url + message.Path, nil
}

func noBatches() *exchange.Fault {
	return &exchange.Fault{Kind: exchange.Unsupported, Err: ErrNoBatches}
}
