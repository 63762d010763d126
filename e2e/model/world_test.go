// Package model_test interleaves requests, policy changes, purges, reloads,
// clock jumps and PDP faults through the engine, on a fake clock, and then
// judges every outcome against the whole history.
package model_test

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/authzen-pep/authzen-pep/authzen"
	"github.com/authzen-pep/authzen-pep/cache"
	"github.com/authzen-pep/authzen-pep/pep"
)

// A moment orders events. Each step runs until all is quiet before the next starts.
type moment struct {
	step int
	time time.Time
}

func (m moment) before(other moment) bool { return m.step < other.step || m.time.Before(other.time) }

// fact is what a question is about.
type fact struct{ user, action, document string }

// An answer is one that the PDP gave. Its index in the history is its serial number.
type answer struct {
	fact
	authzen.Answer
	requestID     string
	asked, landed moment
}

type request struct {
	id         string
	facts      []fact
	policy     cache.Policy // of its rule, when it arrived
	start, end moment
	timedOut   bool
	verdict    pep.Verdict
}

type purge struct {
	user, document string // "" is any
	at             moment
}

func (p purge) covers(f fact) bool {
	return (p.user == "" || p.user == f.user) && (p.document == "" || p.document == f.document)
}

type mood int

const (
	healthy mood = iota
	slow
	hanging
	down
	rejecting
	noStore
	shortLived
)

// world is the PDP and the history.
type world struct {
	mu      sync.Mutex
	step    int
	mood    mood
	delay   time.Duration
	revoked map[fact]bool

	answers  []*answer
	requests map[string]*request
	purges   []purge
}

// now is for callers that hold the lock.
func (w *world) now() moment { return moment{w.step, time.Now()} }

func (w *world) locked(change func()) {
	w.mu.Lock()
	defer w.mu.Unlock()
	change()
}

// Evaluate decides when it is asked and replies later. Each decision carries
// its serial number, so the decision log shows exactly which one was used.
func (w *world) Evaluate(ctx context.Context, call authzen.Call, questions []authzen.Question) []authzen.Answer {
	var given []*answer
	var delay time.Duration
	w.locked(func() {
		delay = w.delay
		for _, question := range questions {
			a := &answer{fact: factOf(question), requestID: call.RequestID, asked: w.now()}
			a.Answer = w.decide(a.fact, len(w.answers))
			w.answers, given = append(w.answers, a), append(given, a)
		}
	})
	var interrupted error
	select {
	case <-time.After(delay):
	case <-ctx.Done():
		interrupted = ctx.Err()
	}
	var answers []authzen.Answer
	w.locked(func() {
		for _, a := range given {
			if a.landed = w.now(); interrupted != nil {
				a.Answer = authzen.Answer{Err: interrupted}
			}
			answers = append(answers, a.Answer)
		}
	})
	return answers
}

func (w *world) decide(f fact, serial int) authzen.Answer {
	a := authzen.Answer{Decision: !w.revoked[f], Context: fmt.Sprintf(`{"serial":%d}`, serial)}
	switch w.mood {
	case hanging, down:
		return authzen.Answer{Err: errors.New("no answer")}
	case rejecting:
		return authzen.Answer{Err: authzen.ErrRejected}
	case noStore:
		a.NoStore = true
	case shortLived:
		a.Expires = time.Now().Add(700 * time.Millisecond)
	default:
	}
	return a
}

func (w *world) changeMood(random *rand.Rand) {
	w.mood = pick(random, healthy, healthy, healthy, healthy, slow, hanging, down, down, rejecting, noStore, shortLived)
	switch w.mood {
	case slow:
		w.delay = pick(random, 300*time.Millisecond, 1500*time.Millisecond)
	case hanging:
		w.delay = 2 * time.Second
	default:
		w.delay = pick(random, 0, 5*time.Millisecond, 60*time.Millisecond)
	}
}

// factOf gives the zero fact, which nothing asks about, for what it cannot read.
func factOf(question authzen.Question) fact {
	r, err := question.Request()
	if err != nil {
		return fact{}
	}
	return fact{fmt.Sprint(r.Subject.ID), r.Action.Name, fmt.Sprint(r.Resource.ID)}
}

func pick[T any](random *rand.Rand, choices ...T) T { return choices[random.IntN(len(choices))] }

// faulted reports whether a call about f that overlapped r failed as is says.
func (w *world) faulted(r *request, f fact, is func(error) bool) bool {
	return slices.ContainsFunc(w.answers, func(a *answer) bool {
		return a.fact == f && is(a.Err) && !a.landed.before(r.start) && !r.end.before(a.asked)
	})
}

func rejection(err error) bool { return errors.Is(err, authzen.ErrRejected) }

func outage(err error) bool { return err != nil && !rejection(err) }
