package cache_test

import (
	"context"
	"math"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/authzen-pep/authzen-pep/authzen"
	"github.com/authzen-pep/authzen-pep/cache"
)

func TestAnswersLiveExactlyTheirLifetime(t *testing.T) {
	for life, answer := range map[time.Duration]authzen.Answer{
		usual.TTL:     {Decision: true, Context: `{"tier":"gold"}`},
		usual.DenyTTL: {Context: `{"reason_user":"no"}`},
	} {
		inWorld(t, 10, func(w world) {
			w.pdp.says(answer, time.Second) // the age counts from the question, not the reply
			w.expect(w.ask(usual, q), answer, cache.Miss)
			time.Sleep(life - time.Second - 1)
			w.expect(w.ask(usual, q), answer, cache.Hit)
			time.Sleep(time.Nanosecond)
			w.expect(w.ask(usual, q), answer, cache.Miss)
			w.expectCalls(2)
		})
	}
}

func TestTheReadersLifetimeApplies(t *testing.T) {
	short, long := cache.Policy{TTL: time.Second}, cache.Policy{TTL: time.Hour}
	inWorld(t, 10, func(w world) {
		w.ask(short, q)
		time.Sleep(3 * time.Second)
		w.expect(w.ask(long, q), permit, cache.Hit)
		time.Sleep(time.Minute)
		w.expect(w.ask(long, q), permit, cache.Hit)
		w.expect(w.ask(short, q), permit, cache.Miss)
		time.Sleep(time.Minute)
		w.expect(w.ask(long, q), permit, cache.Hit)
	})
}

func TestEndlessLifetimesDoNotOverflow(t *testing.T) {
	inWorld(t, 10, func(w world) {
		endless := cache.Policy{TTL: math.MaxInt64, Stale: math.MaxInt64}
		w.pdp.says(authzen.Answer{Decision: true, Freshness: authzen.Freshness{Expires: time.Date(9999, 1, 1, 0, 0, 0, 0, time.UTC)}}, time.Second)
		w.ask(endless, q)
		time.Sleep(time.Hour)
		w.expect(w.ask(endless, q), permit, cache.Hit)
	})
}

func TestNothingIsUsedPastThePDPsLimit(t *testing.T) {
	inWorld(t, 10, func(w world) {
		answer := expiring(2 * time.Second)
		w.pdp.says(answer, time.Second)
		w.ask(resilient, q)
		w.pdp.says(down, 0)
		time.Sleep(time.Second - 1)
		got := w.ask(resilient, q)
		w.expect(got, permit, cache.Hit)
		if !got.Expires.Equal(answer.Expires) {
			t.Errorf("a hit expires at %v, want %v", got.Expires, answer.Expires)
		}
		time.Sleep(time.Nanosecond)
		w.expect(w.ask(resilient, q), down, cache.Miss)
	})
}

func TestThePDPCannotLengthenALife(t *testing.T) {
	inWorld(t, 10, func(w world) {
		w.pdp.says(expiring(time.Hour), 0)
		w.ask(usual, q)
		time.Sleep(usual.TTL)
		w.expect(w.ask(usual, q), permit, cache.Miss)
	})
}

func TestWhatIsNotKept(t *testing.T) {
	for name, answer := range map[string]func() authzen.Answer{
		"no-store":  func() authzen.Answer { return oneTime },
		"max-age=0": func() authzen.Answer { return expiring(0) },
		"error":     func() authzen.Answer { return down },
		"rejection": func() authzen.Answer { return rejected },
	} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, 10, func(w world) {
				w.pdp.says(answer(), 0)
				w.expect(w.ask(resilient, q), answer(), cache.Miss)
				w.expectEntries(0)
			})
		})
	}
}

func TestBypass(t *testing.T) {
	inWorld(t, 10, func(w world) {
		w.expect(w.ask(cache.Policy{}, q), permit, cache.None)
		w.expectEntries(0)
		w.ask(usual, q)
		w.pdp.says(denial, time.Second)
		first, second := w.start(w.Context(), cache.Policy{}, q), w.start(w.Context(), cache.Policy{}, q)
		w.expect(<-first, denial, cache.None)
		w.expect(<-second, denial, cache.None)
		w.expectCalls(4)
	})
	inWorld(t, 0, func(w world) {
		w.ask(usual, q)
		w.expect(w.ask(usual, q), permit, cache.None)
		w.expectCalls(2)
		if n := w.Purge(cache.Selector{}); n != 0 {
			t.Errorf("purged %d from a cache that is off", n)
		}
	})
}

func TestABatchAsksOnlyWhatIsMissing(t *testing.T) {
	inWorld(t, 10, func(w world) {
		a, b, c := question("alice", "a"), question("alice", "b"), question("alice", "c")
		w.ask(usual, b)
		w.pdp.does(0, func([]authzen.Question) []authzen.Answer { return []authzen.Answer{denial, rejected} })
		results := w.start(w.Context(), usual, a, b, c, a)
		w.expect(<-results, denial, cache.Miss)
		w.expect(<-results, permit, cache.Hit)
		w.expect(<-results, rejected, cache.Miss)
		w.expect(<-results, denial, cache.Miss)
		w.expect(w.ask(usual, a), denial, cache.Hit)
		if diff := cmp.Diff([][]authzen.Question{{b}, {a, c}}, w.pdp.asked()); diff != "" {
			t.Error(diff)
		}
	})
}

func TestStaleOnlyInAnOutageAndOnlySoLong(t *testing.T) {
	inWorld(t, 10, func(w world) {
		w.ask(resilient, q)
		time.Sleep(resilient.TTL)
		w.expect(w.ask(resilient, q), permit, cache.Miss)
		w.pdp.says(down, 0)
		time.Sleep(resilient.TTL + resilient.Stale - 1)
		w.expect(w.ask(usual, q), down, cache.Miss)
		w.expect(w.ask(resilient, q), permit, cache.Stale)
		time.Sleep(time.Nanosecond)
		w.expect(w.ask(resilient, q), down, cache.Miss)
	})
}

func TestStaleWhenTheDeadlineEndsOnAHangingPDP(t *testing.T) {
	inWorld(t, 10, func(w world) {
		w.ask(resilient, q)
		time.Sleep(resilient.TTL)
		w.pdp.says(permit, time.Hour)
		short, cancel := context.WithTimeout(w.Context(), 20*time.Millisecond)
		defer cancel()
		lenient, strict := w.start(short, resilient, q), w.start(short, usual, q)
		w.expect(<-lenient, permit, cache.Stale)
		w.expect(<-strict, authzen.Answer{Err: context.DeadlineExceeded}, cache.Miss)

		// A deadline that has passed before the PDP is asked says nothing about it.
		w.expect(<-w.start(short, resilient, q), authzen.Answer{Err: context.DeadlineExceeded}, cache.Miss)
	})
}

func TestACancelledCallerGetsHitsButNoStaleAnswerAndNoCall(t *testing.T) {
	inWorld(t, 10, func(w world) {
		cancelled, cancel := context.WithCancel(w.Context())
		cancel()
		w.ask(resilient, q)
		w.expect(<-w.start(cancelled, resilient, q), permit, cache.Hit)
		time.Sleep(resilient.TTL)
		w.pdp.says(down, 0)
		w.expect(<-w.start(cancelled, resilient, q), authzen.Answer{Err: context.Canceled}, cache.Miss)
		w.expect(<-w.start(cancelled, cache.Policy{}, q), authzen.Answer{Err: context.Canceled}, cache.None)
		w.expectCalls(1)
	})
}

func TestAnyNewerReplyOfThePDPEndsAnOldPermit(t *testing.T) {
	lenient := cache.Policy{TTL: time.Second, Stale: time.Hour}
	for name, newer := range map[string]authzen.Answer{
		"rejection":         rejected,
		"no-store denial":   {Freshness: authzen.Freshness{NoStore: true}},
		"no-store permit":   oneTime,
		"expired denial":    {Freshness: authzen.Freshness{Expires: time.Unix(1, 0)}},
		"denial, no life":   denial,
		"too large to keep": {Context: largeContext(300 << 10)},
	} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, 10, func(w world) {
				w.ask(lenient, q)
				time.Sleep(time.Second)
				w.pdp.says(newer, 0)
				w.expect(w.ask(cache.Policy{TTL: time.Second}, q), newer, cache.Miss)
				w.pdp.says(down, 0)
				w.expect(w.ask(lenient, q), down, cache.Miss)
			})
		})
	}
}

func TestARejectionIsNeverReplacedByAStaleAnswer(t *testing.T) {
	inWorld(t, 10, func(w world) {
		w.pdp.says(rejected, resilient.TTL+2*time.Second)
		slow := w.start(w.Context(), resilient, q)
		time.Sleep(resilient.TTL + time.Second)
		w.pdp.says(permit, 0)
		w.expect(w.ask(resilient, q), permit, cache.Miss)
		w.expect(<-slow, rejected, cache.Miss)
	})
}

func TestHotEntriesAreRefreshedOnceBeforeTheyExpire(t *testing.T) {
	inWorld(t, 10, func(w world) {
		w.pdp.says(permit, 2*time.Second)
		w.ask(usual, q)
		for range 100 {
			time.Sleep(time.Second)
			w.expect(w.ask(usual, q), permit, cache.Hit)
		}
		w.expectCalls(5) // every 23 seconds
		if got := w.Stats().Refreshes; got != 4 {
			t.Errorf("counted %d refreshes, want 4", got)
		}
	})
}

func TestAFailedRefreshChangesNothing(t *testing.T) {
	inWorld(t, 10, func(w world) {
		w.ask(usual, q)
		w.pdp.says(down, 0)
		for range 29 {
			time.Sleep(time.Second)
			w.expect(w.ask(usual, q), permit, cache.Hit)
		}
		w.expectCalls(2)
		time.Sleep(time.Second)
		w.expect(w.ask(usual, q), down, cache.Miss)
	})
}

func TestOneLateHitIsNotHot(t *testing.T) {
	inWorld(t, 10, func(w world) {
		w.ask(usual, q)
		time.Sleep(usual.TTL - 1)
		w.expect(w.ask(usual, q), permit, cache.Hit)
		w.expectCalls(1)
	})
}
