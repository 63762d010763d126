package replica

import (
	"log/slog"
	"sync"
	"time"
)

// failuresToProbe is how many questions must fail in a row before a replica is
// probed. They may all come from one caller, so only the probe opens the breaker.
const failuresToProbe = 10

// breaker holds calls back from a replica that fails for everybody. It opens when a
// probe fails, and closes at the first answer to any call.
type breaker struct {
	mu       sync.Mutex // guards the rest, and is never held to log
	failures int
	open     bool
	latest   *round
}

// A round is one try of a replica, which all who need its outcome share.
type round struct {
	number  int
	started time.Time
	done    chan struct{} // closed once the fields below are set
	ended   time.Time
	failed  bool
}

func (r *round) underWay() bool { return r != nil && r.ended.IsZero() }

func (b *breaker) isOpen() bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.open
}

// isFailing reports whether other replicas should be asked first.
func (b *breaker) isFailing() bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.open || b.failures >= failuresToProbe
}

// countFailure reports whether it is time for a probe.
func (b *breaker) countFailure() bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.failures++
	return !b.open && b.failures >= failuresToProbe
}

// join returns the round that is under way, or one that ended less than hold ago.
// Otherwise it returns a new one, which the caller must run and end.
func (b *breaker) join(hold time.Duration) (_ *round, isNew bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	last := b.latest
	if last.underWay() || last != nil && time.Since(last.ended) < hold {
		return last, false
	}
	b.latest = &round{started: time.Now(), done: make(chan struct{})}
	if last != nil {
		b.latest.number = last.number + 1
	}
	return b.latest, true
}

// end ends a round unless it has ended, and reports whether that opened the breaker.
func (b *breaker) end(r *round, failed, open bool) (opened bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if !r.underWay() {
		return false
	}
	opened = open && !b.open
	b.open, b.failures = b.open || open, 0
	r.ended, r.failed = time.Now(), failed
	close(r.done)
	return opened
}

// reset closes the breaker. The replica has answered somebody, so a round that is
// under way has its outcome too.
func (b *breaker) reset(logger *slog.Logger, url string) {
	b.mu.Lock()
	wasOpen, latest := b.open, b.latest
	b.open, b.failures = false, 0
	if latest.underWay() {
		latest.ended = time.Now()
		close(latest.done)
	}
	b.mu.Unlock()
	if wasOpen {
		logger.Info("a PDP replica is back", "replica", url)
	}
}
