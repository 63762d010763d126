package heads

import (
	"bytes"
	"io"
	"net"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"

	"golang.org/x/net/http2"
	"google.golang.org/grpc/credentials/insecure"
)

// bringing returns a connection that has this many empty heads to be read, and nothing before them.
func bringing(t *testing.T, heads int) net.Conn {
	t.Helper()
	stream := bytes.NewBufferString(http2.ClientPreface)
	framer := http2.NewFramer(stream, nil)
	for range heads {
		_ = framer.WriteHeaders(http2.HeadersFrameParam{StreamID: 1, EndHeaders: true}) // A buffer takes everything.
	}
	c, _, err := Limit(t.Context(), insecure.NewCredentials(), nil).ServerHandshake(recorded{stream: stream})
	if err != nil {
		t.Fatal(err)
	}
	read(t, c, prefaceSize)
	return c
}

func read(t *testing.T, c net.Conn, size int) {
	t.Helper()
	if _, err := io.ReadFull(c, make([]byte, size)); err != nil {
		t.Fatal(err)
	}
}

func TestCallsAreReadNoFasterThanTheyBegin(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	const reads, callsForRead = 50, 1000
	c := bringing(t, reads*callsForRead)
	var calls sync.WaitGroup
	var waiting atomic.Int32
	for range reads {
		read(t, c, callsForRead*frameHeaderSize)
		if got := waiting.Load(); got > callsForRead {
			t.Errorf("a read returned while %d calls had not begun", got)
		}
		waiting.Add(callsForRead)
		for range callsForRead {
			calls.Go(func() { waiting.Add(-1) })
		}
	}
	calls.Wait()
}

func TestOtherWorkDoesNotHoldAConnectionUp(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	const reads, busy = 4 * longestBacklog, 1000
	c := bringing(t, reads)
	var others sync.WaitGroup
	var turns atomic.Int64
	var done atomic.Bool
	for range busy {
		others.Go(func() {
			for !done.Load() {
				turns.Add(1)
				runtime.Gosched()
			}
		})
	}
	for range reads {
		read(t, c, frameHeaderSize)
	}
	done.Store(true)
	others.Wait()
	// Three reads yield. The rest of the limit is for preemptions.
	if rounds := turns.Load() / busy; rounds > reads/10 {
		t.Errorf("%d reads waited for %d rounds of the other work", reads, rounds)
	}
}
