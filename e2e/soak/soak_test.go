//go:build extended

// Package soak_test sends traffic through a real Envoy to three replicas while
// it breaks what they depend on, and judges every request. README.md gives
// the method, and docs/reference/soak.md the figures.
package soak_test

import (
	"flag"
	"fmt"
	"testing"
	"time"

	"github.com/authzen-pep/authzen-pep/e2e/rig"
)

var requests = flag.Int64("requests", 5000, "how many requests to send through each filter, at the least")

const (
	requestsPerRound = 100_000
	leastRounds      = 2 // growth needs two samples

	// What the replica that is never restarted may gain after the first round.
	goroutineSlack = 10
	heapSlack      = 3 << 20
)

// run is one soak. Only the test's goroutine calls its methods.
type run struct {
	*cluster
	traffic *traffic

	share   int64 // the requests of each situation, at the least
	tallies []*tally
	purges  []time.Duration
	samples []sample
	// cutOff counts the permitted requests that reached the app through an Envoy that was then killed.
	cutOff int64
}

func TestSoak(t *testing.T) {
	t.Run("ext_authz", func(t *testing.T) { soak(t, rig.EnvoyOptions{}) })
	t.Run("ext_proc", func(t *testing.T) { soak(t, rig.EnvoyOptions{ExtProc: true}) })
	t.Run("module", func(t *testing.T) { soak(t, rig.EnvoyOptions{Module: true}) })
}

func soak(t *testing.T, filter rig.EnvoyOptions) {
	rounds := max(*requests/requestsPerRound, leastRounds)
	r := &run{cluster: startCluster(t, filter), share: *requests/(rounds*int64(len(situations)-briefSituations)) + 1}
	r.traffic = startTraffic(t, r.envoy.Listeners[0], r.truth)
	for _, s := range situations {
		r.tallies = append(r.tallies, &tally{situation: s})
	}

	start := time.Now()
	for round := range rounds {
		for _, tally := range r.tallies {
			r.traffic.begin(tally, r.share, func() {
				if tally.prepare != nil {
					tally.prepare(r)
				}
			})
			r.flow(senders) // so that the fault meets requests under way
			tally.play(r)
		}
		r.traffic.paused(r.takeSample)
		t.Logf("round %d of %d: %d requests", round+1, rounds, r.traffic.sent.Load())
	}
	r.traffic.stop()
	fmt.Print(r.report(time.Since(start)))
	r.check()
}

// check asserts counts alone: times depend on the machine.
func (r *run) check() {
	for _, tally := range r.tallies {
		for _, fault := range tally.faults() {
			r.t.Errorf("%s: %s", tally.name, fault)
		}
	}
	if n := r.unaccounted(); n != 0 {
		r.t.Errorf("the app saw %d requests whose senders were not told that they had passed", n)
	}
	if sent := r.traffic.sent.Load(); sent < *requests {
		r.t.Errorf("only %d requests were sent", sent)
	}
	for ground := range grounds {
		if ground != unknown && r.traffic.byGround[ground].Load() == 0 {
			r.t.Errorf("no request was %s, so the run shows nothing about that", ground)
		}
	}
	first, last := r.samples[0], r.samples[len(r.samples)-1]
	if last.goroutines > first.goroutines+goroutineSlack || last.heap > first.heap+heapSlack {
		r.t.Errorf("a replica grew from %+v to %+v", first, last)
	}
}

// unaccounted counts the requests that reached the app though they looked refused or lost.
func (r *run) unaccounted() int64 {
	return r.arrivals.Load() - r.cutOff - r.sum(func(t *tally) int64 { return t.passed.Load() })
}

func (r *run) sum(count func(*tally) int64) (total int64) {
	for _, tally := range r.tallies {
		total += count(tally)
	}
	return total
}
