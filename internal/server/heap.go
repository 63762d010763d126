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
// own file, of which about 45 MiB are resident, and the kernel's socket buffers.
func softLimit(container uint64) int64 { return int64(container / 3 * 2) } //nolint:gosec // a container's limit has under 63 bits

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
		soft := debug.SetMemoryLimit(-1) // This only reads it.
		p := pacer{logger: logger, rules: rules, soft: soft, limit: soft}
		p.pace(ctx)
	}
}

func limitMemory(logger *slog.Logger, containerLimit func() (uint64, error)) {
	if limit, err := containerLimit(); err == nil && os.Getenv("GOMEMLIMIT") == "" {
		soft := softLimit(limit)
		debug.SetMemoryLimit(soft)
		logger.Debug("the container has a memory limit", "bytes", limit, "GOMEMLIMIT", soft)
	}
}

// pacer keeps the collector's settings in step with the heap.
type pacer struct {
	logger *slog.Logger
	rules  func() int
	// soft is the memory limit that the operator or the container has given.
	soft int64
	// These are in force. Setting one stops the world, so they change only in steps.
	percent int
	limit   int64
}

// pace chooses the settings for the heap as it is, and again after each collection.
func (p *pacer) pace(ctx context.Context) {
	if ctx.Err() != nil {
		return
	}
	// Go never aims for a smaller heap than 4 MiB for each 100 percent.
	base := max(sum("/gc/heap/live:bytes", "/gc/scan/stack:bytes", "/gc/scan/globals:bytes"), 4<<20)
	room := min(leastRoom+roomForRule*int64(p.rules()), mostRoom)
	percent, limit := int(max(100*room/base, 100))/10*10, p.soft
	if percent > 100 {
		// In a flood the live heap grows before this can run again, and a high percentage of
		// that would fill the container. The limit holds the heap to a few times the room meanwhile.
		limit = min(limit, (overhead()/room+4)*room)
	}
	// A high percentage is never in force without its limit.
	if limit < p.limit {
		debug.SetMemoryLimit(limit)
	}
	if percent != p.percent {
		debug.SetGCPercent(percent)
	}
	if limit > p.limit {
		debug.SetMemoryLimit(limit)
	}
	p.percent, p.limit = percent, limit
	runtime.AddCleanup(new(*byte), func(ctx context.Context) {
		_ = panics.Catch(p.logger, "pacing the collector", func() { p.pace(ctx) })
	}, ctx)
}

// overhead is the memory that counts against the limit, and that objects cannot use.
func overhead() int64 {
	const heap = "/memory/classes/heap/"
	return max(sum("/memory/classes/total:bytes")-sum(heap+"objects:bytes", heap+"free:bytes", heap+"released:bytes"), 0)
}

// sum adds up some of the runtime's metrics.
func sum(names ...string) (bytes int64) {
	samples := make([]metrics.Sample, len(names))
	for i, name := range names {
		samples[i].Name = name
	}
	metrics.Read(samples)
	for _, sample := range samples {
		bytes += int64(sample.Value.Uint64()) //nolint:gosec // a size
	}
	return bytes
}
