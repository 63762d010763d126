package engine

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/authzen-pep/authzen-pep/internal/engine/proxy"
	"github.com/authzen-pep/authzen-pep/internal/lib/limit"
	"github.com/authzen-pep/authzen-pep/internal/lib/outage"
	"github.com/authzen-pep/authzen-pep/mapping"
	"github.com/authzen-pep/authzen-pep/pep"
)

const (
	// headGrowth is how many times its size the parsed head of a request is expected to take.
	headGrowth = 4
	// heldInQueue is what a check may hold when it needs a turn: the work that went
	// uncounted, and the state of a parser or of gzip.
	heldInQueue = 2 * limit.Small
)

var (
	// errCostly ends an attempt that is to be made again under [Check.supervise].
	errCostly = errors.New("the check is too costly to run unsupervised")
	errLate   = &pep.Refusal{
		Code: pep.TooLarge, Detail: "The request is too large to be checked in time.",
		Cause: errors.New("reading it took until the proxy's timeout; have the rules read less of it, or raise that timeout"),
	}
	errNoMetadata error = &pep.Refusal{
		Code: pep.Misconfigured, Detail: "The proxy's metadata cannot be read.",
		Cause: errors.New("the rules read it, which the module cannot do; use --filter ext_authz"),
	}
)

// meter bounds the time and memory of one attempt. Parsers and expressions report
// to it as [pep.Request.Meter], and [limit.Acquire] tells it of each wait. An
// attempt that does little work and waits for nothing pays only for an addition.
type meter struct {
	limit.Place
	ctx     context.Context // It has the place.
	options *Options
	call    *proxy.Call
	match   *mapping.Match

	// mayRestart says that the attempt is unsupervised, and has done nothing that cannot be done again.
	mayRestart bool
	// done is the work since the last wait, in bytes. Of that, held is still in
	// memory, and kept is needed during a wait too.
	done, held, kept int
	claim            *limit.Claim
	claimed          int
	turn             *limit.Turn
	queuing, ended   bool
	// err is why the work was ended. It decides the verdict, whoever has ignored it.
	err error

	// excusable says that an outage would let the request pass, so a wait needs a probe by the prober.
	excusable bool
	prober    outage.Prober
	stopProbe func()
}

// startMeter gives the check's request a meter, which must be ended.
func (c *Check) startMeter(ctx context.Context, limiter *limit.Limiter) *meter {
	m := &meter{Place: limit.Place{Limiter: limiter, Owner: limit.Owner{Address: c.call.Request.Source}}, options: c.options, call: c.call}
	m.ctx, m.Waiter, c.call.Request.Meter = limit.WithPlace(ctx, &m.Place), m, m
	if c.call.HidesMetadata {
		c.call.Request.Metadata = m.refuseMetadata
	}
	return m
}

// refuseMetadata ends the attempt, since a rule must not take hidden metadata for none.
func (m *meter) refuseMetadata() map[string]any {
	m.err = cmp.Or(m.err, errNoMetadata)
	return nil
}

func (m *meter) end() {
	m.call.Request.Meter, m.ended = nil, true // A copy of the request may still have it.
	m.endTurn()
	m.claim.Release()
	m.Release()
	if m.stopProbe != nil {
		m.stopProbe()
	}
	// A context can outlive the attempt, if only in a timer that has been stopped. What
	// it leads to is no longer in the budget.
	m.call, m.match, m.Waiter = nil, nil, nil
}

// spendOnHead counts the query, the cookies and the other headers, whose parsers do not report.
func (m *meter) spendOnHead() {
	if size := m.call.HeadSize(); size > limit.Small/headGrowth {
		_ = m.Spend(headGrowth * size) // The meter keeps the error.
	}
}

// Spend lets a little work go uncounted. More takes a turn at a processor and a
// claim on the budget, and ends at the deadline.
func (m *meter) Spend(bytes int) error {
	m.held += bytes
	if bytes < 0 || m.ended {
		return nil
	}
	m.done += bytes
	if m.err == nil && m.done > limit.Small {
		m.err = m.admit()
	}
	return m.err
}

func (m *meter) admit() error {
	if m.mayRestart {
		return errCostly
	}
	if m.turn == nil {
		if err := m.awaitTurn(); err != nil {
			return overloaded(err)
		}
	}
	if deadline, has := m.ctx.Deadline(); has && time.Until(deadline) <= 0 {
		return errLate
	}
	if m.held <= m.claimed {
		return nil
	}
	return overloaded(m.reclaim(m.held + limit.Small)) // The surplus saves most reports a lock.
}

// awaitTurn gives up when half of the time is gone. A turn that came later would
// mostly be spent on work that the deadline cuts off.
func (m *meter) awaitTurn() (err error) {
	ctx := m.ctx
	if deadline, has := ctx.Deadline(); has {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, time.Until(deadline)/2)
		defer cancel()
	}
	m.queuing = true
	m.turn, err = m.options.Budget.Work.Wait(ctx, 1)
	m.queuing = false
	return err
}

// reclaim makes the claim that large.
func (m *meter) reclaim(bytes int) error {
	if m.claim == nil {
		m.claim = m.options.Budget.Claim(m.Owner)
		m.claim.Pair(cmp.Or(m.call.BodyMemory, m.call.Memory))
	}
	if bytes < m.claimed {
		m.claim.Shrink(m.claimed - bytes)
	} else if err := m.claim.Grow(bytes - m.claimed); err != nil {
		return err
	}
	m.claimed = bytes
	return m.claim.Assign(m.Owner)
}

// BeforeWait frees all that can be made again, and moves the rest to the caller's share.
func (m *meter) BeforeWait() error {
	if err := m.call.Memory.Assign(m.Owner); err != nil {
		return err
	}
	if m.queuing { // The work is under way, and cannot be freed.
		return m.reclaim(max(m.claimed, heldInQueue))
	}
	if m.err != nil {
		return m.err
	}
	if m.excusable && m.stopProbe == nil {
		judge := outage.Judge{Prober: m.prober}
		m.stopProbe = judge.Prepare(m.ctx, m.options.Logger)
	}
	m.endTurn()
	if m.done > limit.Free {
		m.match.Forget()
	}
	m.done, m.held = 0, m.kept
	if m.kept > limit.Free || m.claimed > 0 {
		return m.reclaim(m.kept)
	}
	return nil
}

func (m *meter) endTurn() {
	if m.turn != nil {
		m.turn.End(errors.Is(m.err, errLate))
		m.turn = nil
	}
}

// overloaded makes a refusal of a limiter's error, if there is one.
func overloaded(err error) error {
	if err == nil {
		return nil
	}
	return &pep.Refusal{Code: pep.Overloaded, Detail: proxy.NoRoom, Cause: fmt.Errorf("reading the request: %w", err)}
}
