package heads

import (
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"google.golang.org/grpc/credentials/insecure"
)

func TestAConnectionIsReadOnlyOnceEarlierCallsHaveBegun(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	const reads, callsForRead = 20, 1000
	c, _, err := Limit(t.Context(), insecure.NewCredentials(), nil).ServerHandshake(recorded{stream: strings.NewReader(strings.Repeat("x", reads))})
	if err != nil {
		t.Fatal(err)
	}
	var calls sync.WaitGroup
	var waiting atomic.Int32
	for range reads {
		if _, err := c.Read(make([]byte, 1)); err != nil {
			t.Fatal(err)
		}
		if got := waiting.Load(); got > longestBacklog {
			t.Errorf("a read returned while %d calls had not begun", got)
		}
		waiting.Add(callsForRead)
		for range callsForRead {
			calls.Go(func() { waiting.Add(-1) })
		}
	}
	calls.Wait()
}
