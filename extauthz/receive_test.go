package extauthz_test

import (
	"bytes"
	"context"
	"encoding/binary"
	"fmt"
	"io"
	"net"
	"net/http"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"google.golang.org/grpc"

	"github.com/authzen-pep/authzen-pep/extauthz"
	"github.com/authzen-pep/authzen-pep/internal/lib/limit"
	"github.com/authzen-pep/authzen-pep/pep"
)

// budgeted has a budget, as the engine has.
type budgeted struct{ budget *limit.Budget }

func (budgeted) Check(context.Context, *pep.Request) pep.Verdict { return pep.Verdict{Pass: true} }

func (b budgeted) Budget() *limit.Budget { return b.budget }

// announcer serves checks, and returns a function that sends the length of one, or for 0 not even
// that. The rest never comes. The function fails unless the check is refused as overloaded.
func announcer(t *testing.T, budget *limit.Budget) func(ctx context.Context, size uint32, timeout string) error {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	server := grpc.NewServer(extauthz.ServerOptions()...)
	extauthz.Register(server, budgeted{budget})
	go func() { _ = server.Serve(listener) }()
	t.Cleanup(server.Stop)
	transport := &http.Transport{Protocols: new(http.Protocols), MaxConnsPerHost: 1}
	transport.Protocols.SetUnencryptedHTTP2(true)
	t.Cleanup(transport.CloseIdleConnections)

	return func(ctx context.Context, size uint32, timeout string) error {
		body, sender := io.Pipe()
		defer sender.Close()
		defer context.AfterFunc(ctx, func() { sender.Close() })()
		if size > 0 {
			go func() { _, _ = sender.Write(binary.BigEndian.AppendUint32([]byte{0}, size)) }()
		}
		request, _ := http.NewRequestWithContext(ctx, http.MethodPost, "http://"+listener.Addr().String()+"/envoy.service.auth.v3.Authorization/Check", body)
		request.Header = http.Header{"Content-Type": {"application/grpc"}, "Grpc-Timeout": {timeout}}
		response, err := transport.RoundTrip(request)
		if err != nil {
			return err
		}
		defer response.Body.Close()
		reply, _ := io.ReadAll(response.Body)
		if !bytes.Contains(reply, []byte(pep.Overloaded)) || response.Trailer.Get("Grpc-Status") != "0" {
			return fmt.Errorf("got %q with %v", reply, response.Trailer)
		}
		return nil
	}
}

func TestACheckThatIsStillComingIsRefusedBeforeTheTimeout(t *testing.T) {
	for name, c := range map[string]struct {
		size    uint32
		crowded bool
	}{"large": {1 << 20, false}, "small, in a crowd": {100, true}, "not begun, in a crowd": {0, true}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			budget := limit.NewBudget(64 << 20)
			for crowded := false; crowded != c.crowded; {
				_, crowded, _ = budget.Arrivals.Enter(func() string { return "another connection" })
			}
			if err := announcer(t, budget)(t.Context(), c.size, "3S"); err != nil {
				t.Error(err)
			}
		})
	}
}

func TestOnlySoManyBodiesAreSkippedAtOnce(t *testing.T) {
	const most, extra = 500, 20
	announce := announcer(t, limit.NewBudget(64<<20))
	// The checks that are being skipped have 30 seconds, so they are still waiting when this ends.
	ctx, cancel := context.WithTimeout(t.Context(), 25*time.Second)
	var senders sync.WaitGroup
	var refused atomic.Int32
	for range most + extra {
		senders.Go(func() {
			if err := announce(ctx, 128<<20, "1H"); err == nil && refused.Add(1) == extra {
				cancel()
			}
		})
	}
	senders.Wait()
	cancel()
	if refused.Load() < extra {
		t.Errorf("%d checks were refused at once, want %d", refused.Load(), extra)
	}
}
