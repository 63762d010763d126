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
	"github.com/authzen-pep/authzen-pep/pdpclient/internal/exchange"
	"github.com/authzen-pep/authzen-pep/pdpclient/internal/metadata"
)

const (
	// After this many failed questions in a row a replica rests, and then gets
	// one question to show that it is back.
	failuresToOpen = 10
	openFor        = time.Second
	// maxPause caps Retry-After, so that one reply cannot shut everybody out for long.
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

	pausedUntil  moment
	singlesUntil moment
	failing      atomic.Bool // the last call that ended was a fault of the replica
	lastFault    atomic.Pointer[exchange.Fault]
}

// moment is a time that goroutines share.
type moment struct{ atomic.Pointer[time.Time] }

func (m *moment) set(fromNow time.Duration) { m.Store(new(time.Now().Add(fromNow))) }

func (m *moment) ahead() bool {
	at := m.Load()
	return at != nil && time.Now().Before(*at)
}

// New returns the replica at base, which has no final slash.
func New(base *url.URL, source *metadata.Source) *Replica {
	r := &Replica{base: base, url: base.String(), metadata: source}
	r.breaker = gobreaker.NewTwoStepCircuitBreaker[struct{}](gobreaker.Settings{
		Timeout:     openFor,
		ReadyToTrip: func(counts gobreaker.Counts) bool { return counts.ConsecutiveFailures >= failuresToOpen },
		IsExcluded:  func(err error) bool { return errors.Is(err, errUncounted) },
		OnStateChange: func(_ string, from, to gobreaker.State) {
			if from == gobreaker.StateClosed {
				slog.Warn("a PDP replica is down", "replica", r.url, "error", r.LastError())
			} else if to == gobreaker.StateClosed {
				slog.Info("a PDP replica is back", "replica", r.url)
			}
		},
	})
	return r
}

// URL returns the replica's base URL.
func (r *Replica) URL() string { return r.url }

// Down reports whether the replica is being spared calls.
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

// judge records how a call ended, and returns what the breaker is to hear. Faults
// that a caller can provoke from a healthy PDP do not count, such as those of a
// demanding call: a search or a large one.
func (r *Replica) judge(fault *exchange.Fault, demanding, retry bool) error {
	if fault == nil || fault.Kind == exchange.Rejected {
		r.failing.Store(false)
		return nil
	}
	if fault.Kind == exchange.Canceled || errors.Is(fault, ErrNoBatches) || demanding && fault.Kind != exchange.Unreachable {
		return errUncounted
	}
	r.lastFault.Store(fault)
	r.failing.Store(true)
	if pause := fault.Pause(); pause > 0 {
		r.pausedUntil.set(min(pause, maxPause))
	}
	// A quick wrong reply costs neither side much, so there is nothing to spare.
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
		if document, err = r.metadata.Get(ctx); ctx.Err() != nil {
			return "", exchange.Faultf(exchange.Timeout, "no metadata from %s in time; check the PDP's load, or raise the timeout (PEP_PDP_TIMEOUT)", r.url)
		} else if err != nil {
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
