//go:build extended

package soak_test

import (
	"fmt"
	"sync/atomic"
)

// tally counts the outcomes in one situation, over all rounds.
type tally struct {
	situation
	requests, passed atomic.Int64
	// wrongPasses reached the app though they must not, or under another name.
	// refusals should have passed. lost got Envoy's own error for want of a verdict.
	wrongPasses, refusals, lost counter
	// lostPermits counts those of the lost that may pass.
	lostPermits atomic.Int64
}

type counter struct {
	atomic.Int64
	first atomic.Pointer[string]
}

func (c *counter) note(r request, g ground, got response) {
	if c.Add(1) == 1 {
		c.first.Store(new(fmt.Sprintf("%s by user %d, which was %s, got %+v", r.path, r.user, g, got)))
	}
}

func (t *tally) add(r request, g ground, got response) {
	t.requests.Add(1)
	switch {
	case got.user != "":
		t.passed.Add(1)
		if g != permitted && g != unknown || got.user != fmt.Sprint("user=", r.user) {
			t.wrongPasses.note(r, g, got)
		}
	case got.code == "":
		t.lost.note(r, g, got)
		t.lostPermits.Add(choose[int64](g == permitted || g == unknown, 1, 0))
	case g == permitted:
		t.refusals.note(r, g, got)
	}
}

// faults describes what the situation does not excuse.
func (t *tally) faults() (all []string) {
	describe := func(c *counter, what string, excused bool) {
		if c.Load() > 0 && !excused {
			all = append(all, fmt.Sprintf("%d %s; the first: %s", c.Load(), what, *c.first.Load()))
		}
	}
	describe(&t.wrongPasses, "wrongful passes", false)
	describe(&t.refusals, "wrongful refusals", t.mayRefuse)
	describe(&t.lost, "lost requests", t.mayLose)
	return all
}
