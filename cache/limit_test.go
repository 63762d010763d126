package cache_test

import (
	"bytes"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"testing"
	"time"

	"github.com/authzen-pep/authzen-pep/authzen"
	"github.com/authzen-pep/authzen-pep/cache"
	"github.com/authzen-pep/authzen-pep/internal/lib/limit"
	"github.com/authzen-pep/authzen-pep/internal/lib/panics"
)

func TestACallerThatMayNotWaitGetsOnlyHits(t *testing.T) {
	for want, limiter := range map[error]*limit.Limiter{limit.ErrOverloaded: limit.New(0), limit.ErrMustWait: nil} {
		inWorld(t, 10, func(w world) {
			ctx, refused := limit.WithPlace(w.Context(), &limit.Place{Limiter: limiter}), authzen.Answer{Err: want}
			w.ask(resilient, q)
			w.expect(<-w.start(ctx, resilient, q), permit, cache.Hit)
			time.Sleep(resilient.TTL)
			w.expect(<-w.start(ctx, resilient, q), refused, cache.Miss)
			w.expect(<-w.start(ctx, cache.Policy{}, q), refused, cache.None)
			for _, policy := range []cache.Policy{resilient, {}} {
				if _, _, err := w.Search(ctx, authzen.Call{}, policy, authzen.Query{For: authzen.Actions, Question: q}); !errors.Is(err, want) {
					t.Errorf("a search under %+v gives %v, want %v", policy, err, want)
				}
			}
			w.expectCalls(1)

			w.pdp.says(permit, time.Second)
			underWay := w.start(w.Context(), resilient, q)
			w.expect(<-w.start(ctx, resilient, q), refused, cache.Miss)
			w.expect(<-underWay, permit, cache.Miss)
		})
	}
}

func TestOnlyAMissTakesAPlace(t *testing.T) {
	inWorld(t, 10, func(w world) {
		for _, want := range []int{1, 0} {
			limiter := limit.New(1)
			<-w.start(limit.WithPlace(w.Context(), &limit.Place{Limiter: limiter}), usual, q)
			if got := limiter.Taken(); got != want {
				t.Errorf("%d places are taken, want %d", got, want)
			}
		}
	})
}

func TestOurOwnErrorsGetNoStaleAnswer(t *testing.T) {
	for _, own := range []error{limit.ErrOverloaded, limit.ErrMustWait, panics.ErrPanic} {
		inWorld(t, 10, func(w world) {
			w.ask(resilient, q)
			time.Sleep(resilient.TTL)
			w.pdp.says(authzen.Answer{Err: fmt.Errorf("getting a token: %w", own)}, 0)
			w.expect(w.ask(resilient, q), authzen.Answer{Err: own}, cache.Miss)
			w.pdp.says(down, 0)
			w.expect(w.ask(resilient, q), permit, cache.Stale)
		})
	}
}

func TestAPanicIsLoggedAndGetsNoStaleAnswer(t *testing.T) {
	inWorld(t, 0, func(w world) {
		var log bytes.Buffer
		w.Cache = cache.NewWithLogger(w.pdp, w.pdp, 10, slog.New(slog.NewTextHandler(&log, nil)))
		defer w.Close()
		w.ask(resilient, q)
		time.Sleep(resilient.TTL)
		w.pdp.does(0, func([]authzen.Question) []authzen.Answer { panic("a bug") })
		w.expect(w.ask(resilient, q), authzen.Answer{Err: panics.ErrPanic}, cache.Miss)
		if calls := w.Stats().Calls; calls != 0 || !strings.Contains(log.String(), "a bug") {
			t.Errorf("%d calls are still under way, and the log has %q", calls, log.String())
		}
	})
}

func TestErrOverloadedIsTheLimitersToo(t *testing.T) {
	if err := cache.ErrOverloaded; !errors.Is(err, limit.ErrOverloaded) || err.Error() != "too many calls to the PDP are under way" {
		t.Errorf("got %v", err)
	}
}
