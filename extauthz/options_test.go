package extauthz_test

import (
	"context"
	"net"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	authv3 "github.com/envoyproxy/go-control-plane/envoy/service/auth/v3"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/keepalive"
	"google.golang.org/grpc/test/bufconn"

	"github.com/authzen-pep/authzen-pep/extauthz"
	"github.com/authzen-pep/authzen-pep/pep"
)

// slow takes most of the time that a check may have.
type slow struct{}

func (slow) Check(context.Context, *pep.Request) pep.Verdict {
	time.Sleep(25 * time.Second)
	return pep.Verdict{}
}

func TestAConnectionOutlivesPingsAndIsRenewedWithoutLosingACheck(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		listener, server := bufconn.Listen(1<<16), grpc.NewServer(extauthz.ServerOptions()...)
		extauthz.Register(server, slow{})
		go server.Serve(listener) //nolint:errcheck // it ends with Stop
		defer server.Stop()

		var dials atomic.Int32
		conn, err := grpc.NewClient("passthrough:pep", grpc.WithTransportCredentials(insecure.NewCredentials()),
			grpc.WithKeepaliveParams(keepalive.ClientParameters{Time: 10 * time.Second, PermitWithoutStream: true}),
			grpc.WithContextDialer(func(ctx context.Context, _ string) (net.Conn, error) {
				dials.Add(1)
				return listener.DialContext(ctx)
			}))
		if err != nil {
			t.Fatal(err)
		}
		defer conn.Close()
		check := func() {
			if _, err := authv3.NewAuthorizationClient(conn).Check(t.Context(), new(authv3.CheckRequest)); err != nil {
				t.Fatal(err)
			}
		}

		check()
		time.Sleep(3 * time.Minute)
		if check(); dials.Load() != 1 {
			t.Errorf("%d connections in under four minutes", dials.Load())
		}
		for range 7 {
			check()
		}
		if dials.Load() != 2 {
			t.Errorf("%d connections in under seven minutes", dials.Load())
		}
	})
}
