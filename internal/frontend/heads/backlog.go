package heads

import (
	"runtime"
	"runtime/metrics"
	"sync"
)

const (
	// longestBacklog is how many goroutines may wait for a processor while connections are read.
	longestBacklog = 256
	// maxYields keeps the other listeners' work from holding a connection up for good.
	maxYields = 16
)

// backlog slows the connections down while the calls that they have brought wait to begin.
//
// gRPC starts a goroutine for each head, and buffers its data, as fast as it can read. No
// limit of ours applies to a call until that goroutine runs, so in a burst they would pile up.
type backlog struct {
	// mu lets the connections go on one by one, since a single read can start a thousand calls.
	mu sync.Mutex
}

// wait lets the waiting goroutines run first, if there are many.
func (b *backlog) wait() {
	if !isBacklogLong() {
		return
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	for i := 0; i < maxYields && isBacklogLong(); i++ {
		runtime.Gosched()
	}
}

func isBacklogLong() bool {
	if runtime.NumGoroutine() <= longestBacklog { // This costs far less than the metric.
		return false
	}
	runnable := []metrics.Sample{{Name: "/sched/goroutines/runnable:goroutines"}}
	metrics.Read(runnable)
	return runnable[0].Value.Uint64() > longestBacklog
}
