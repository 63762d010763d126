package heads

import (
	"runtime"
	"sync"
	"sync/atomic"
)

// longestBacklog is how many calls the connections may bring before those get a chance to begin.
const longestBacklog = 256

// backlog keeps the connections from bringing calls faster than they can begin.
//
// gRPC starts a goroutine for each head, and buffers its data, as fast as it can read. No
// limit of ours applies to a call until that goroutine runs, so in a burst they would pile up.
type backlog struct {
	// calls counts those that have come since the last yield.
	calls atomic.Int64
	// mu holds the other connections back while one yields.
	mu sync.Mutex
}

// admit counts the calls of one read. If many have come before, it first lets the goroutines that are
// ready run. It yields only once, since a proxy's timeout runs meanwhile and the server cannot see that.
func (b *backlog) admit(calls int) {
	if b.calls.Load() < longestBacklog {
		b.calls.Add(int64(calls))
		return
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.calls.Load() >= longestBacklog {
		runtime.Gosched()
		b.calls.Store(0)
	}
	b.calls.Add(int64(calls))
}
