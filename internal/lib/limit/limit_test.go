package limit_test

import (
	"errors"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/authzen-pep/authzen-pep/internal/lib/limit"
)

func TestConcurrentCallersGetExactlyThePlacesThatThereAre(t *testing.T) {
	limiter := limit.New(100)
	var callers sync.WaitGroup
	var admitted atomic.Int64
	for range 300 {
		callers.Go(func() {
			if limiter.Acquire() == nil {
				admitted.Add(1)
			}
		})
	}
	callers.Wait()
	if admitted.Load() != 100 || limiter.Taken() != 100 {
		t.Errorf("%d were admitted, and %d places are taken", admitted.Load(), limiter.Taken())
	}
}

func TestARequestTakesOnePlaceHoweverOftenItWaits(t *testing.T) {
	limiter := limit.New(1)
	first, second, polling := &limit.Place{Limiter: limiter}, &limit.Place{Limiter: limiter}, &limit.Place{}
	expect := func(place *limit.Place, want error, taken int) {
		t.Helper()
		if err := limit.Acquire(limit.WithPlace(t.Context(), place)); !errors.Is(err, want) || !errors.Is(place.Err, want) || limiter.Taken() != taken {
			t.Errorf("got %v with %d places taken; want %v with %d", err, limiter.Taken(), want, taken)
		}
	}
	expect(polling, limit.ErrMustWait, 0)
	expect(first, nil, 1)
	expect(first, nil, 1)
	expect(second, limit.ErrOverloaded, 1)
	for _, place := range []*limit.Place{first, first, second, polling} {
		place.Release()
	}
	expect(second, limit.ErrOverloaded, 0)
	if err := limit.Acquire(t.Context()); err != nil {
		t.Errorf("a context without a place got %v", err)
	}
}
