package rawio

import (
	"net"
	"sync/atomic"
	"syscall"
	"time"
	"unsafe"

	"github.com/authzen-pep/authzen-pep/internal/lib/panics"
)

const (
	// timeSlice is how long Go lets a goroutine run anyway.
	timeSlice = 10 * time.Millisecond
	// callsForTimer is how many ordinary calls it takes to start the timer, so that few lone requests pay for one.
	callsForTimer = 8
)

// These belong to the process, as the monitor does.
var (
	timerIsPending atomic.Bool
	ordinaryCalls  atomic.Uint32
)

// Wrap returns a connection that uses raw system calls when it is busy. It takes one
// writer at a time. A connection that is not a socket is returned as it is.
func Wrap(c net.Conn) net.Conn {
	socket, ok := c.(syscall.Conn)
	if !ok {
		return c
	}
	raw, err := socket.SyscallConn()
	if err != nil {
		return c
	}
	return conn{c, raw}
}

// conn leaves the end of the stream, a full buffer and every error to the ordinary connection.
// The kernel reports a reset only once, so that reads as the end of the stream.
type conn struct {
	net.Conn
	raw syscall.RawConn
}

func (c conn) Read(p []byte) (int, error) {
	n := 0
	_ = c.raw.Read(func(fd uintptr) (done bool) {
		var errno syscall.Errno
		n, errno = transfer(syscall.SYS_READ, fd, p)
		return errno != syscall.EAGAIN
	})
	if n > 0 {
		return n, nil
	}
	return c.Conn.Read(p)
}

func (c conn) Write(p []byte) (int, error) {
	n := 0
	_ = c.raw.Write(func(fd uintptr) (done bool) {
		n, _ = transfer(syscall.SYS_WRITE, fd, p)
		return true
	})
	if n == len(p) {
		return n, nil
	}
	rest, err := c.Conn.Write(p[n:])
	return n + rest, err
}

// transfer makes one read or write, and returns 0 with an error.
//
//nolint:gosec // the kernel needs the buffer's address, and returns at most its length
func transfer(call, fd uintptr, p []byte) (int, syscall.Errno) {
	var n uintptr
	var errno syscall.Errno
	if timerIsPending.Load() {
		n, _, errno = syscall.RawSyscall(call, fd, uintptr(unsafe.Pointer(unsafe.SliceData(p))), uintptr(len(p)))
	} else {
		countOrdinaryCall() // The call comes second, so that it wakes a monitor which has not seen the timer.
		n, _, errno = syscall.Syscall(call, fd, uintptr(unsafe.Pointer(unsafe.SliceData(p))), uintptr(len(p)))
	}
	if errno != 0 {
		return 0, errno
	}
	return int(n), 0
}

func countOrdinaryCall() {
	if calls := ordinaryCalls.Add(1); calls%callsForTimer != 0 {
		return
	}
	timerIsPending.Store(true)
	time.AfterFunc(timeSlice, func() { _ = panics.Catch(nil, "ending raw system calls", func() { timerIsPending.Store(false) }) })
}
