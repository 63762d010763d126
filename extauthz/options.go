package extauthz

import (
	"math"
	"runtime"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/keepalive"

	"github.com/authzen-pep/authzen-pep/extauthz/internal/codec"
	"github.com/authzen-pep/authzen-pep/internal/frontend"
)

// ServerOptions returns the options of a server that Envoy can rely on. Other
// protobuf services can share the server, and later options override these.
func ServerOptions() []grpc.ServerOption {
	// A worker keeps the stack that it has grown. When all are busy, gRPC starts
	// goroutines as usual.
	workers := min(16*runtime.GOMAXPROCS(0), 128)
	return []grpc.ServerOption{
		// A check over this size would be a gRPC error, which can fail open. What
		// bounds a check is the size of Envoy's buffer.
		grpc.MaxRecvMsgSize(math.MaxInt32),
		grpc.ForceServerCodecV2(codec.NewCodec()),
		grpc.NumStreamWorkers(uint32(workers)), //nolint:gosec // small and positive
		// Fixed windows spare the pings by which gRPC estimates bandwidth.
		grpc.StaticStreamWindowSize(1 << 20),
		grpc.StaticConnWindowSize(16 << 20),
		// By default gRPC hangs up on a proxy that pings more often than every five minutes.
		grpc.KeepaliveEnforcementPolicy(keepalive.EnforcementPolicy{MinTime: time.Nanosecond, PermitWithoutStream: true}),
		grpc.KeepaliveParams(keepalive.ServerParameters{
			Time: time.Minute,
			// New replicas behind a layer-4 balancer get their share within this
			// time, and a withdrawn client certificate stops working.
			MaxConnectionAge:      5 * time.Minute,
			MaxConnectionAgeGrace: 2 * frontend.Longest,
		}),
	}
}
