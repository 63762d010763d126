package frontend

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"
)

func started(parent context.Context, budget time.Duration) *deadlineContext {
	return &deadlineContext{parent: parent, deadline: time.Now().Add(budget)}
}

func TestBudget(t *testing.T) {
	const ms = time.Millisecond
	for timeout, want := range map[time.Duration]time.Duration{
		0: 0, 20 * ms: 10 * ms, 40 * ms: 20 * ms, 100 * ms: 80 * ms, 200 * ms: 180 * ms, 2000 * ms: 1800 * ms, 10 * time.Minute: Longest,
	} {
		if got := Budget(timeout); got != want {
			t.Errorf("Budget(%v) = %v, want %v", timeout, got, want)
		}
	}
}

func TestEndsAtItsDeadlineWithItsChildren(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		begin, waited, unwaited := time.Now(), started(t.Context(), time.Second), started(t.Context(), time.Second)
		defer waited.release()
		defer unwaited.release()
		child, cancel := context.WithCancel(waited)
		defer cancel()
		<-child.Done()
		if took := time.Since(begin); took != time.Second {
			t.Errorf("done after %v", took)
		}
		for _, ctx := range []context.Context{waited, unwaited, child} {
			if !errors.Is(ctx.Err(), context.DeadlineExceeded) || !errors.Is(context.Cause(ctx), context.DeadlineExceeded) {
				t.Errorf("error %v, cause %v", ctx.Err(), context.Cause(ctx))
			}
		}
	})
}

func TestParentGivesValuesOnly(t *testing.T) {
	type key struct{}
	parent, cancel := context.WithCancel(context.WithValue(t.Context(), key{}, "v"))
	cancel()
	c := started(parent, time.Hour)
	for range 2 { // First without the timer, and then with it.
		if c.Value(key{}) != "v" || c.Err() != nil || context.Cause(c) != nil {
			t.Errorf("value %v, error %v, cause %v", c.Value(key{}), c.Err(), context.Cause(c))
		}
		c.Done()
	}
	c.release()
	if c.Err() == nil {
		t.Error("a released context goes on")
	}
}

func TestCostsNothingUnlessWaitedOn(t *testing.T) {
	c, parent := new(deadlineContext), t.Context()
	allocations := testing.AllocsPerRun(100, func() {
		*c = deadlineContext{parent: parent, deadline: time.Now().Add(time.Hour)}
		_ = c.Err()
		c.release()
	})
	if allocations != 0 {
		t.Errorf("%v allocations", allocations)
	}
}
