package server

import (
	"context"
	"log/slog"
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
)

// The server has a small live heap and makes much garbage.
// Room is the garbage that may gather between two collections. By default Go
// allows only as much as is live, and would collect every thousand checks.
const (
	leastRoom = 40 << 20
	// Each collection visits every rule, so with many there must be fewer.
	roomForRule = 6 << 10
	mostRoom    = 100 << 20
)

// paceCollector sets what GOGC and GOMEMLIMIT leave open, once the server is built, and
// keeps the pace until ctx ends. containerLimit gives the memory that the process
// may use, or an error, and rules counts those in force.
func paceCollector(ctx context.Context, containerLimit func() (uint64, error), rules func() int) {
	debug.FreeOSMemory() // reading a large rules file leaves much behind
	if limit, err := containerLimit(); err == nil && os.Getenv("GOMEMLIMIT") == "" {
		// The rest is for the program's own file and the kernel's socket buffers.
		soft := int64(limit / 4 * 3) //nolint:gosec // a container's limit has under 63 bits
		debug.SetMemoryLimit(soft)
		slog.Debug("the container has a memory limit", "bytes", limit, "GOMEMLIMIT", soft)
	}
	if os.Getenv("GOGC") == "" {
		pace(ctx, rules, 0)
	}
}

// pace sets the percentage for the heap as it is, and again after each collection.
func pace(ctx context.Context, rules func() int, last int) {
	if ctx.Err() != nil {
		return
	}
	samples := []metrics.Sample{{Name: "/gc/heap/live:bytes"}, {Name: "/gc/scan/stack:bytes"}, {Name: "/gc/scan/globals:bytes"}}
	metrics.Read(samples)
	var base int64
	for _, sample := range samples {
		base += int64(sample.Value.Uint64()) //nolint:gosec // a size
	}
	base = max(base, 4<<20) // Go's least heap is this much for each 100 percent
	room := min(leastRoom+roomForRule*int64(rules()), mostRoom)
	// Setting it stops the world, so small changes are left out.
	percent := int(max(100*room/base, 100)) / 10 * 10
	if percent != last {
		debug.SetGCPercent(percent)
	}
	runtime.AddCleanup(new(*byte), func(percent int) { pace(ctx, rules, percent) }, percent)
}
