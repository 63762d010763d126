package lease_test

import (
	"context"
	"errors"
	"log/slog"
	"testing"
	"testing/synctest"
	"time"

	"github.com/authzen-pep/authzen-pep/internal/lib/lease"
	"github.com/authzen-pep/authzen-pep/internal/lib/panics"
)

// counting takes a second to fetch each next number, which is refreshed after a
// minute and expires after two.
func counting() *lease.Keeper[int] {
	fetches := 0
	return lease.New(nil, func(ctx context.Context, _ *lease.Lease[int]) *lease.Lease[int] {
		fetches++
		select {
		case <-time.After(time.Second):
		case <-ctx.Done():
		}
		return &lease.Lease[int]{Value: fetches, Err: ctx.Err(), Refresh: time.Now().Add(time.Minute), Expires: time.Now().Add(2 * time.Minute)}
	})
}

func TestUsesWaitOnlyWithoutALease(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		keeper := counting()
		for i, step := range []struct {
			after, waits time.Duration
			value        int
		}{
			{0, time.Second, 1},
			{59 * time.Second, 0, 1},
			{2 * time.Second, 0, 1}, // refreshed in the background
			{0, 0, 1},
			{2 * time.Second, 0, 2},
			{time.Hour, time.Second, 3},
		} {
			time.Sleep(step.after)
			start := time.Now()
			if value, err := keeper.Get(t.Context()); value != step.value || err != nil || time.Since(start) != step.waits {
				t.Errorf("step %d: got %d, %v after %v; want %+v", i, value, err, time.Since(start), step)
			}
		}
	})
}

func TestAFetchOutlivesItsCallerButNotClose(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		keeper := counting()
		short, cancel := context.WithTimeout(t.Context(), time.Millisecond)
		defer cancel()
		if _, err := keeper.Get(short); !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("got %v, want the caller's deadline", err)
		}
		if value, err := keeper.Get(t.Context()); value != 1 || err != nil {
			t.Errorf("got %d, %v; want the first fetch's value", value, err)
		}
		keeper.Invalidate(keeper.Peek())
		time.AfterFunc(time.Millisecond, keeper.Close)
		if _, err := keeper.Get(t.Context()); !errors.Is(err, context.Canceled) {
			t.Errorf("got %v, want the fetch ended", err)
		}
	})
}

func TestAPanicIsAnErrorForASecond(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		fetches := 0
		keeper := lease.New(slog.New(slog.DiscardHandler), func(context.Context, *lease.Lease[int]) *lease.Lease[int] {
			fetches++
			if fetches == 2 {
				panic("boom")
			}
			return &lease.Lease[int]{Value: fetches, Refresh: time.Now(), Expires: time.Now()}
		})
		for i, want := range []lease.Lease[int]{{Value: 1}, {Value: 1, Err: panics.ErrPanic}, {Value: 1, Err: panics.ErrPanic}, {Value: 3}} {
			if value, err := keeper.Get(t.Context()); value != want.Value || !errors.Is(err, want.Err) {
				t.Errorf("step %d: got %d, %v; want %+v", i, value, err, want)
			}
			time.Sleep(time.Second / 2)
		}
	})
}
