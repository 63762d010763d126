package replica

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync/atomic"
	"time"

	"github.com/authzen-pep/authzen-pep/internal/lib/limit"
	"github.com/authzen-pep/authzen-pep/internal/lib/panics"
	"github.com/authzen-pep/authzen-pep/pdpclient/internal/exchange"
)

const (
	// While the breaker is open, a failed trial call counts for trialHold. Later calls
	// wait for the next trial, which is sent after trialDelay. So a replica that is down
	// gets 50 calls a second at most, and next to nothing is refused once it is back.
	trialHold  = 5 * time.Millisecond
	trialDelay = 15 * time.Millisecond
	// spareHold takes the place of trialHold while other replicas serve.
	spareHold = 250 * time.Millisecond
	// maxHanging is about the most trials that wait at once for a replica that hangs.
	maxHanging = 32
	// leastSilence is the shortest time for which a probe must go unanswered to count as failed.
	leastSilence = 50 * time.Millisecond
)

// Probe is an evaluation that a healthy PDP is expected to answer.
type Probe struct {
	Job[struct{}]
	// Took is how long it took the last time, or 0.
	Took time.Duration
}

// silence is how long the probes may go unanswered, where there is no time to wait for their timeout.
func silence(probes []Probe) time.Duration {
	return max(4*slices.MaxFunc(probes, func(a, b Probe) int { return cmp.Compare(a.Took, b.Took) }).Took, leastSilence)
}

// Unavailable reports whether every replica fails for probes too, and answers
// nobody else meanwhile.
func (p *Pool) Unavailable(ctx context.Context) bool {
	var rounds []*round
	for _, r := range p.Replicas {
		if !r.Down() {
			rounds = append(rounds, p.probe(r))
		}
	}
	for _, round := range rounds {
		ended := limit.Await(ctx, round.done)
		if ended && !round.failed || !ended && time.Since(round.started) < silence(p.Probes()) {
			return false
		}
	}
	return true
}

// probe sends a replica all the probes, unless that is under way. If none is answered
// and all point to an outage, the breaker opens.
func (p *Pool) probe(r *Replica) *round {
	round, isNew := r.breaker.join(0)
	if !isNew {
		return round
	}
	go func() {
		err := panics.Try(p.Logger, "probing the PDP", func() error { return p.sendAll(r) })
		fault, failed := errors.AsType[*exchange.Fault](err)
		failed = failed && !errors.Is(err, panics.ErrPanic) && p.lifetime.Err() == nil
		if r.breaker.end(round, failed, failed && pointsToOutage(fault)) {
			p.Logger.Warn("a PDP replica is down", "replica", r.url, "error", fault)
		}
	}()
	return round
}

// trial returns the round that says whether a replica with an open breaker is back.
// Rounds take turns among the probes and the call at hand, if there is one, so
// that no single bad question can keep the breaker open.
func (p *Pool) trial(r *Replica, hold time.Duration, atHand ...Probe) *round {
	if last := r.lastFault.Load(); last != nil && last.Kind == exchange.Timeout {
		hold = max(hold, p.Timeout/maxHanging)
	}
	round, isNew := r.breaker.join(hold)
	if !isNew {
		return round
	}
	end := func() { r.breaker.end(round, true, false) }
	go func() {
		defer end()
		_ = panics.Catch(p.Logger, "probing the PDP", func() {
			time.Sleep(trialDelay)
			probes := slices.Concat(p.Probes(), atHand)
			// A slow answer still closes the breaker, but nobody is kept waiting for it.
			giveUp := time.AfterFunc(silence(probes)/2, func() { _ = panics.Catch(p.Logger, "probing the PDP", end) })
			defer giveUp.Stop()
			switch fault, failed := errors.AsType[*exchange.Fault](p.send(r, probes[round.number%len(probes)].Job)); {
			case failed && fault.Pause() > 0:
				_ = p.sendAll(r) // It starts the pause, if that is meant for everybody.
			case failed && !pointsToOutage(fault):
				r.breaker.reset(p.Logger, r.url) // To hold back calls that fail quickly saves nothing.
			}
		})
	}()
	return round
}

// sendAll sends all the probes at once, and returns their faults. It keeps to a
// Retry-After only if none is answered, since a probe is some caller's question,
// and the PDP may be slowing that caller alone.
func (p *Pool) sendAll(r *Replica) error {
	var answered atomic.Bool
	err := panics.Each(p.Logger, "probing the PDP", p.Probes(), func(probe Probe) error {
		err := p.send(r, probe.Job)
		answered.CompareAndSwap(false, err == nil)
		return err
	})
	if fault, failed := errors.AsType[*exchange.Fault](err); failed && fault.Pause() > 0 && !answered.Load() {
		r.pausedUntil.set(min(fault.Pause(), maxPause))
	}
	return err
}

// send makes one call past the breaker, and returns its fault unless it was answered.
func (p *Pool) send(r *Replica, job Job[struct{}]) error {
	ctx, cancel := context.WithTimeoutCause(p.lifetime, p.Timeout, ErrTimeout)
	defer cancel()
	url, fault := r.locate(ctx, job.Message)
	if fault == nil {
		_, fault = call(ctx, p, r, url, job)
	}
	if isAnswer(fault) {
		r.answered(p.Logger)
		return nil
	}
	if !errors.Is(fault, panics.ErrPanic) {
		r.noteFault(fault)
	}
	return fault
}

func pointsToOutage(fault *exchange.Fault) bool {
	return fault.Kind == exchange.Failed || fault.Kind == exchange.Unreachable || fault.Kind == exchange.Timeout
}

// inOrder returns the replicas in order of preference, with those that keep failing last.
// It sends the trials that are due, which no call might otherwise get to.
func (p *Pool) inOrder() []*Replica {
	if len(p.Replicas) == 1 {
		return p.Replicas
	}
	var sound, failing []*Replica
	for _, r := range p.Replicas {
		if !r.breaker.isFailing() {
			sound = append(sound, r)
			continue
		}
		failing = append(failing, r)
		if r.breaker.isOpen() && !r.pausedUntil.ahead() {
			p.trial(r, spareHold)
		}
	}
	return append(sound, failing...)
}
