package server

import (
	"context"
	"log/slog"
	"math"
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"

	"github.com/authzen-pep/authzen-pep/internal/engine"
	"github.com/authzen-pep/authzen-pep/internal/lib/panics"
)

// The server has a small live heap and makes much garbage. By default Go collects
// when there is as much garbage as live data, which would be every thousand
// checks. These constants say how many bytes of garbage may gather instead.
const (
	leastRoom = 40 << 20
	// Each collection visits every rule, so more rules call for fewer collections.
	roomForRule = 6 << 10
	mostRoom    = 100 << 20
)

// softLimit is what Go may use of a container's limit. The rest is for the program's
// own file and the kernel's socket buffers.
func softLimit(container uint64) int64 { return int64(container / 4 * 3) } //nolint:gosec // a container's limit has under 63 bits

// budgetFor returns the bytes that requests may hold: a quarter of what Go may use,
// since the caches need room too and the heap grows to twice what is live. Where
// nothing limits the process, it leaves room for several of the largest bodies.
func budgetFor(containerLimit func() (uint64, error), maxBody int64) int {
	soft := debug.SetMemoryLimit(-1) // This only reads it.
	if limit, err := containerLimit(); err == nil {
		soft = min(soft, softLimit(limit))
	}
	if soft == math.MaxInt64 {
		return int(min(max(engine.DefaultBudget, 16*maxBody), math.MaxInt))
	}
	return int(min(soft/4, math.MaxInt))
}

// paceCollector sets what GOGC and GOMEMLIMIT leave open, once the server is built, and
// keeps the pace until ctx ends. containerLimit gives the memory that the process
// may use, or an error, and rules counts those in force.
func paceCollector(ctx context.Context, logger *slog.Logger, containerLimit func() (uint64, error), rules func() int) {
	debug.FreeOSMemory() // Reading a large rules file leaves much garbage.
	limitMemory(logger, containerLimit)
	if os.Getenv("GOGC") == "" {
		pace(ctx, logger, rules, 0)
	}
}

func limitMemory(logger *slog.Logger, containerLimit func() (uint64, error)) {
	if limit, err := containerLimit(); err == nil && os.Getenv("GOMEMLIMIT") == "" {
		soft := softLimit(limit)
		debug.SetMemoryLimit(soft)
		logger.Debug("the container has a memory limit", "bytes", limit, "GOMEMLIMIT", soft)
	}
}

// pace sets the percentage for the heap as it is, and again after each collection.
func pace(ctx context.Context, logger *slog.Logger, rules func() int, last int) {
	if ctx.Err() != nil {
		return
	}
	samples := []metrics.Sample{{Name: "/gc/heap/live:bytes"}, {Name: "/gc/scan/stack:bytes"}, {Name: "/gc/scan/globals:bytes"}}
	metrics.Read(samples)
	var base int64
	for _, sample := range samples {
		base += int64(sample.Value.Uint64()) //nolint:gosec // a size
	}
	base = max(base, 4<<20) // Go never aims for a smaller heap than this for each 100 percent.
	room := min(leastRoom+roomForRule*int64(rules()), mostRoom)
	// Setting it stops the world, so small changes are left out.
	percent := int(max(100*room/base, 100)) / 10 * 10
	if percent != last {
		debug.SetGCPercent(percent)
	}
	runtime.AddCleanup(new(*byte), func(last int) {
		_ = panics.Catch(logger, "pacing the collector", func() { pace(ctx, logger, rules, last) })
	}, percent)
}
