package server

import (
	"context"
	"errors"
	"log/slog"
	"math"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"sync/atomic"
	"testing"
	"time"
)

func read(name string) uint64 {
	samples := []metrics.Sample{{Name: name}}
	metrics.Read(samples)
	return samples[0].Value.Uint64()
}

// start paces a collector that has Go's defaults.
func start(t *testing.T, gogc, gomemlimit string, limit uint64, rules *atomic.Int64) {
	t.Setenv("GOGC", gogc)
	t.Setenv("GOMEMLIMIT", gomemlimit)
	debug.SetGCPercent(100)
	debug.SetMemoryLimit(math.MaxInt64)
	t.Cleanup(func() { debug.SetMemoryLimit(math.MaxInt64) })
	paceCollector(t.Context(), slog.Default(), func() (uint64, error) {
		if limit == 0 {
			return 0, errors.New("no limit")
		}
		return limit, nil
	}, func() int { return int(rules.Load()) })
}

func TestTheOperatorsSettingsStand(t *testing.T) {
	start(t, "100", "1GiB", 400<<20, nil)
	if percent, limit := read("/gc/gogc:percent"), read("/gc/gomemlimit:bytes"); percent != 100 || limit != math.MaxInt64 {
		t.Errorf("changed to %d percent and %d bytes", percent, limit)
	}
}

func TestTheBudgetFollowsTheSmallerLimit(t *testing.T) {
	defer debug.SetMemoryLimit(debug.SetMemoryLimit(-1))
	const none = math.MaxInt64 >> 20
	for _, c := range []struct{ container, gomemlimit, maxBody, want int64 }{
		{600, none, 1, 100}, {512, 200, 1, 50}, {120, 400, 1, 20}, {0, 400, 50, 100}, {0, none, 1, 96}, {0, none, 50, 800},
	} {
		debug.SetMemoryLimit(math.MaxInt64)
		if c.gomemlimit != none {
			debug.SetMemoryLimit(c.gomemlimit << 20)
		}
		got := budgetFor(func() (uint64, error) {
			if c.container == 0 {
				return 0, errors.New("no limit")
			}
			return uint64(c.container) << 20, nil
		}, c.maxBody<<20)
		if int64(got) != c.want<<20 {
			t.Errorf("%+v: got %d MiB", c, got>>20)
		}
	}
}

func TestAContainersLimit(t *testing.T) {
	for limit, want := range map[uint64]uint64{600 << 20: 400 << 20, 0: math.MaxInt64} {
		start(t, "100", "", limit, nil)
		if got := read("/gc/gomemlimit:bytes"); got != want {
			t.Errorf("a limit of %d gave %d, want %d", limit, got, want)
		}
	}
}

func TestRoomFollowsTheLiveHeapAndTheRules(t *testing.T) {
	var rules atomic.Int64
	start(t, "", "", 0, &rules)
	for _, c := range []struct{ live, rules, least, most uint64 }{
		{5, 0, 35, 41}, {20, 0, 35, 41}, {20, 5000, 64, 70}, {20, 1e6, 95, 101}, {100, 0, 100, 110}, {5, 0, 35, 41},
	} {
		rules.Store(int64(c.rules))
		live := make([]byte, c.live<<20)
		for deadline := time.Now().Add(time.Minute); ; time.Sleep(time.Millisecond) {
			runtime.GC()
			room := (read("/gc/heap/goal:bytes") - read("/gc/heap/live:bytes")) >> 20
			if room >= c.least && room <= c.most {
				break
			}
			if time.Now().After(deadline) {
				t.Fatalf("with %d MiB live there is room for %d, want %d to %d", c.live, room, c.least, c.most)
			}
		}
		runtime.KeepAlive(live)
	}
}

func TestAHeapThatOutrunsThePacerGetsLittleGarbage(t *testing.T) {
	t.Setenv("GOGC", "")
	defer debug.SetGCPercent(debug.SetGCPercent(100))
	defer debug.SetMemoryLimit(debug.SetMemoryLimit(math.MaxInt64))
	ctx, stopPacer := context.WithCancel(t.Context())
	paceCollector(ctx, slog.Default(), func() (uint64, error) { return 0, errors.New("no limit") }, func() int { return 0 })
	stopPacer()
	live := make([]byte, 60<<20)
	runtime.GC()
	if percent, goal := read("/gc/gogc:percent"), read("/gc/heap/goal:bytes")>>20; percent < 300 || goal > 160 {
		t.Errorf("at %d percent the heap may grow to %d MiB", percent, goal)
	}
	runtime.KeepAlive(live)
}
