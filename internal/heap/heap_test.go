package heap_test

import (
	"errors"
	"math"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"testing"
	"time"

	"github.com/authzen-pep/authzen-pep/internal/heap"
)

func read(name string) uint64 {
	samples := []metrics.Sample{{Name: name}}
	metrics.Read(samples)
	return samples[0].Value.Uint64()
}

// start paces a collector that has Go's defaults.
func start(t *testing.T, gogc, gomemlimit string, limit uint64) {
	t.Setenv("GOGC", gogc)
	t.Setenv("GOMEMLIMIT", gomemlimit)
	debug.SetGCPercent(100)
	debug.SetMemoryLimit(math.MaxInt64)
	heap.Pace(t.Context(), func() (uint64, error) {
		if limit == 0 {
			return 0, errors.New("no limit")
		}
		return limit, nil
	})
}

func TestTheOperatorsSettingsStand(t *testing.T) {
	start(t, "100", "1GiB", 400<<20)
	if percent, limit := read("/gc/gogc:percent"), read("/gc/gomemlimit:bytes"); percent != 100 || limit != math.MaxInt64 {
		t.Errorf("changed to %d percent and %d bytes", percent, limit)
	}
}

func TestAContainersLimit(t *testing.T) {
	for limit, want := range map[uint64]uint64{400 << 20: 300 << 20, 0: math.MaxInt64} {
		start(t, "100", "", limit)
		if got := read("/gc/gomemlimit:bytes"); got != want {
			t.Errorf("a limit of %d gave %d, want %d", limit, got, want)
		}
	}
}

func TestRoomFollowsTheLiveHeap(t *testing.T) {
	start(t, "", "", 0)
	for _, c := range []struct{ live, least, most uint64 }{{0, 35, 41}, {20, 35, 41}, {100, 100, 110}, {0, 35, 41}} {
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
