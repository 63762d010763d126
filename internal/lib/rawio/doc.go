// Package rawio reads and writes busy sockets without waking Go's monitor thread.
//
// That thread (sysmon) sleeps while the process is idle. An ordinary system call wakes it, and it
// then polls every 20 µs. A server that is idle between requests pays for this again and again.
// A socket never blocks, so it can use raw system calls, of which the runtime is not told.
//
// The monitor also preempts goroutines, on which every deadline relies. It never sleeps past a
// timer, so calls are raw only while a timer of one time slice is pending.
package rawio
