package cache_test

import (
	"context"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/authzen-pep/authzen-pep/authzen"
	"github.com/authzen-pep/authzen-pep/cache"
)

func TestConcurrentMissesMakeOneCall(t *testing.T) {
	for _, answer := range []authzen.Answer{permit, denial, down, rejected} {
		inWorld(t, 10, func(w world) {
			w.pdp.says(answer, time.Second)
			var callers []<-chan cache.Result
			for range 50 {
				callers = append(callers, w.start(w.Context(), usual, q))
				time.Sleep(time.Millisecond)
			}
			for _, caller := range callers {
				w.expect(<-caller, answer, cache.Miss)
			}
			w.expectCalls(1)
		})
	}
}

func TestTheFirstCallersCancellationSpoilsNothing(t *testing.T) {
	inWorld(t, 10, func(w world) {
		w.pdp.says(permit, time.Second)
		ctx, cancel := context.WithCancel(w.Context())
		first, second := w.start(ctx, usual, q), w.start(w.Context(), usual, q)
		cancel()
		w.expect(<-first, authzen.Answer{Err: context.Canceled}, cache.Miss)
		w.expect(<-second, permit, cache.Miss)
		w.expect(w.ask(usual, q), permit, cache.Hit)
		w.expectCalls(1)
	})
}

func TestABadBatchItemSpoilsNothingForOthers(t *testing.T) {
	bad := question("alice", "bad")
	for _, failure := range []authzen.Answer{rejected, down} {
		inWorld(t, 10, func(w world) {
			w.pdp.does(time.Second, func(questions []authzen.Question) []authzen.Answer {
				if slices.Contains(questions, bad) {
					return slices.Repeat([]authzen.Answer{failure}, len(questions))
				}
				return []authzen.Answer{permit}
			})
			batch := w.start(w.Context(), usual, q, bad)
			second, third := w.start(w.Context(), usual, q), w.start(w.Context(), usual, q)
			w.expect(<-batch, failure, cache.Miss)
			w.expect(<-second, permit, cache.Miss)
			w.expect(<-third, permit, cache.Miss)
			w.expectCalls(2)
		})
	}
}

func TestALongBatchDelaysOnlyOtherLongBatches(t *testing.T) {
	inWorld(t, 1000, func(w world) {
		long := append(distinct(0, 500), q)
		w.pdp.says(permit, 10*time.Second)
		first, second := w.start(w.Context(), usual, long...), w.start(w.Context(), usual, long...)
		w.pdp.says(permit, time.Millisecond)
		short, cancel := context.WithTimeout(w.Context(), time.Second)
		defer cancel()
		w.expect(<-w.start(short, usual, q), permit, cache.Miss)
		w.expect(<-first, permit, cache.Miss)
		w.expect(<-second, permit, cache.Miss)
		w.expectCalls(2)
	})
}

func TestAOneTimePermitIsNotShared(t *testing.T) {
	inWorld(t, 10, func(w world) {
		w.pdp.says(oneTime, time.Second)
		first, second := w.start(w.Context(), usual, q), w.start(w.Context(), usual, q)
		short, cancel := context.WithTimeout(w.Context(), time.Second)
		defer cancel()
		third := w.start(short, usual, q)
		w.pdp.says(denial, time.Second)
		w.expect(<-first, permit, cache.Miss)
		w.expect(<-second, denial, cache.Miss)
		w.expect(<-third, authzen.Answer{Err: context.DeadlineExceeded}, cache.Miss)
	})
}

func TestACallOlderThanTheReadersLifetimeDoesNotServeIt(t *testing.T) {
	for _, strict := range []cache.Policy{{TTL: time.Second}, {TTL: time.Second, DenyTTL: time.Hour}} {
		inWorld(t, 10, func(w world) {
			w.pdp.says(permit, 10*time.Second)
			slow := w.start(w.Context(), usual, q)
			time.Sleep(time.Second)
			w.pdp.says(denial, 0)
			w.expect(w.ask(strict, q), denial, cache.Miss)
			w.expect(<-slow, permit, cache.Miss)
			if got := w.ask(usual, q); got.Decision {
				t.Errorf("the permit that arrived late came back: %+v", got)
			}
		})
	}
}

func TestOverlappingCallsStillFeedTheFallback(t *testing.T) {
	inWorld(t, 10, func(w world) {
		alwaysAsk := cache.Policy{Stale: time.Minute}
		w.pdp.says(permit, time.Second)
		first := w.start(w.Context(), alwaysAsk, q)
		w.pdp.says(down, 2*time.Second)
		second := w.start(w.Context(), alwaysAsk, q)
		w.expect(<-first, permit, cache.Miss)
		w.expect(<-second, permit, cache.Stale)
		w.expectCalls(2)
	})
}

func TestCallsAreBounded(t *testing.T) {
	inWorld(t, 10, func(w world) {
		expired, cached := question("bob", "expired"), question("bob", "cached")
		w.ask(resilient, expired)
		time.Sleep(resilient.TTL)
		w.ask(resilient, cached)

		w.pdp.says(permit, 10*time.Second)
		abandoned, cancel := context.WithCancel(w.Context())
		for i := range 1024 {
			w.start(abandoned, usual, question("alice", strconv.Itoa(i)))
		}
		cancel()
		if got := w.Stats().Calls; got != 1024 {
			t.Errorf("%d calls are under way, want 1024", got)
		}
		w.expect(w.ask(resilient, expired), authzen.Answer{Err: cache.ErrOverloaded}, cache.Miss)
		w.expect(w.ask(resilient, cached), permit, cache.Hit)
		w.expect(w.ask(usual, q), permit, cache.Miss) // joining needs no call
		w.expectCalls(2 + 1024)
		w.expect(w.ask(resilient, expired), permit, cache.Miss)
	})
}

func TestAFaultyEvaluatorPermitsNothing(t *testing.T) {
	for name, decide := range map[string]func([]authzen.Question) []authzen.Answer{
		"panic":            func([]authzen.Question) []authzen.Answer { panic("bug") },
		"too few answers":  func([]authzen.Question) []authzen.Answer { return nil },
		"too many answers": func([]authzen.Question) []authzen.Answer { return []authzen.Answer{permit, permit} },
		"permit and error": func([]authzen.Question) []authzen.Answer { return []authzen.Answer{{Decision: true, Err: errDown}} },
	} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, 10, func(w world) {
				w.pdp.does(0, decide)
				if got := w.ask(usual, q); got.Decision || got.Err == nil {
					t.Errorf("got %+v, want an error", got)
				}
				w.pdp.says(permit, 0)
				w.expect(w.ask(usual, q), permit, cache.Miss)
			})
		})
	}
}

func TestCloseEndsCalls(t *testing.T) {
	inWorld(t, 10, func(w world) {
		w.pdp.says(permit, time.Hour)
		waiting := w.start(w.Context(), usual, q)
		w.Close()
		w.expect(<-waiting, authzen.Answer{Err: context.Canceled}, cache.Miss)
		w.expect(w.ask(usual, q), authzen.Answer{Err: context.Canceled}, cache.Miss)
		w.expectCalls(1)
	})
}

func TestAnEvaluatorThatNeverAnswersIsGivenUp(t *testing.T) {
	inWorld(t, 10, func(w world) {
		w.pdp.says(permit, time.Hour)
		w.expect(w.ask(usual, q), authzen.Answer{Err: context.DeadlineExceeded}, cache.Miss)
	})
}
