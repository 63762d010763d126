package rawio

import (
	"errors"
	"io"
	"net"
	"os"
	"os/exec"
	"runtime"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"golang.org/x/net/nettest"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func connect(t *testing.T, network string) (near, far net.Conn) {
	t.Helper()
	listener, err := nettest.NewLocalListener(network)
	must(t, err)
	defer listener.Close()
	near, err = net.Dial(network, listener.Addr().String())
	must(t, err)
	far, err = listener.Accept()
	must(t, err)
	t.Cleanup(func() {
		near.Close()
		far.Close()
	})
	return near, far
}

func TestAWrappedSocketIsAConn(t *testing.T) {
	for _, network := range []string{"tcp", "unix"} {
		t.Run(network, func(t *testing.T) {
			nettest.TestConn(t, func() (_, _ net.Conn, stop func(), _ error) {
				near, far := connect(t, network)
				return Wrap(near), Wrap(far), func() { _ = errors.Join(near.Close(), far.Close()) }, nil
			})
		})
	}
}

func TestAResetEndsReadsAndWrites(t *testing.T) {
	near, far := connect(t, "tcp")
	socket, _ := far.(*net.TCPConn)
	must(t, errors.Join(socket.SetLinger(0), socket.Close()))
	if n, err := Wrap(near).Read(make([]byte, 1)); n != 0 || !errors.Is(err, io.EOF) {
		t.Errorf("read %d bytes, with %v", n, err)
	}
	if n, err := Wrap(near).Write([]byte("a")); n != 0 || !errors.Is(err, syscall.EPIPE) {
		t.Errorf("wrote %d bytes, with %v", n, err)
	}
}

// The other end is another process, so that only the socket wakes this one. A monitor
// that slept on would leave the loop running for up to a minute.
func TestWorkAfterARawReadIsPreempted(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	near, far := connect(t, "tcp")
	socket, _ := far.(*net.TCPConn)
	file, err := socket.File()
	must(t, err)
	defer file.Close()
	echo := exec.CommandContext(t.Context(), "sh", "-c", `while read -r pause; do sleep "$pause"; echo; done`)
	echo.Stdin, echo.Stdout, echo.Stderr = file, file, os.Stderr
	must(t, echo.Start())
	t.Cleanup(func() { _ = echo.Wait() })

	c, timers := Wrap(near), 0
	for round := range 40 {
		_, err := io.WriteString(c, []string{"0.002\n", "0.03\n"}[round%2]) // The timer ends between the two.
		must(t, err)
		if timerIsPending.Load() {
			timers++
		}
		_, err = c.Read(make([]byte, 1))
		must(t, err)
		var otherRan atomic.Bool
		go otherRan.Store(true)
		for start := time.Now(); !otherRan.Load(); {
			if time.Since(start) > 10*time.Second {
				t.Fatalf("in round %d, a busy goroutine kept its processor", round)
			}
		}
	}
	if timers == 0 {
		t.Error("no call was raw")
	}
}
