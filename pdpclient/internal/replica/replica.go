package replica

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/url"
	"sync/atomic"
	"time"

	"github.com/authzen-pep/authzen-pep/internal/dialect"
	"github.com/authzen-pep/authzen-pep/internal/lib/limit"
	"github.com/authzen-pep/authzen-pep/internal/lib/outage"
	"github.com/authzen-pep/authzen-pep/internal/lib/panics"
	"github.com/authzen-pep/authzen-pep/pdpclient/internal/exchange"
	"github.com/authzen-pep/authzen-pep/pdpclient/internal/metadata"
)

const (
	// maxPause caps Retry-After, so that one reply cannot stop all calls for long.
	maxPause = 10 * time.Second
	// singlesFor is how long a missing batch endpoint is remembered.
	singlesFor = 5 * time.Minute
)

// ErrNoBatches says that the questions must be asked one by one.
var ErrNoBatches = errors.New("the PDP has no batch endpoint")

// Replica is one address of the PDP, and what is known of its health.
type Replica struct {
	base     *url.URL
	url      string
	metadata *metadata.Source // nil without discovery
	breaker  breaker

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
func New(base *url.URL, source *metadata.Source) *Replica {
	return &Replica{base: base, url: base.String(), metadata: source}
}

// URL returns the replica's base URL.
func (r *Replica) URL() string { return r.url }

// Down reports whether the breaker or a Retry-After header holds calls back.
func (r *Replica) Down() bool {
	return r.breaker.isOpen() || r.pausedUntil.ahead()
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

// admit returns a fault if the call is held back. While the breaker is open, a
// call waits briefly for the next trial, and goes ahead if that is answered.
func (r *Replica) admit(ctx context.Context, p *Pool, atHand func() []Probe) *exchange.Fault {
	heldBack := func(why string) *exchange.Fault {
		return &exchange.Fault{Kind: exchange.Refused, Certain: true, Err: fmt.Errorf("%s %s: %s", r.url, why, r.LastError())}
	}
	if r.pausedUntil.ahead() {
		return heldBack("asked for a pause (Retry-After)")
	}
	if !r.breaker.isOpen() {
		return nil
	}
	limit.Await(ctx, p.trial(r, trialHold, atHand()...).done)
	if r.breaker.isOpen() {
		return heldBack("is down")
	}
	return nil
}

// isAnswer reports whether a call that ended so shows that the replica is there.
func isAnswer(fault *exchange.Fault) bool {
	return fault == nil || fault.Kind == exchange.Rejected || errors.Is(fault, outage.ErrAnswered)
}

func (r *Replica) answered(logger *slog.Logger) {
	r.failing.Store(false)
	r.breaker.reset(logger, r.url)
}

func (r *Replica) noteFault(fault *exchange.Fault) {
	r.lastFault.Store(fault)
	r.failing.Store(true)
}

// record notes how a call ended. Our own panics do not count. Nor do the faults of
// an expensive call, a search or a large one, which a healthy PDP may well have.
func (r *Replica) record(ctx context.Context, p *Pool, fault *exchange.Fault, expensive, retry bool) {
	if isAnswer(fault) {
		r.answered(p.Logger)
		if fault != nil && fault.Kind != exchange.Rejected {
			r.noteFault(fault)
		}
		return
	}
	if fault.Kind == exchange.Canceled || errors.Is(fault, ErrNoBatches) || errors.Is(fault, panics.ErrPanic) ||
		expensive && fault.Kind != exchange.Unreachable {
		return
	}
	r.noteFault(fault)
	switch {
	case fault.Pause() > 0: // It may be meant for this caller alone, so only a probe's Retry-After starts a pause.
		limit.Await(ctx, p.probe(r).done)
	case !retry && pointsToOutage(fault) && r.breaker.countFailure():
		p.probe(r)
	}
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
