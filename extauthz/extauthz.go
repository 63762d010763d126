// Package extauthz serves Envoy's external authorization API (ext_authz over
// gRPC) for any [pep.Checker].
//
// Envoy lets a request in, under failure_mode_allow, whenever a check fails. So
// no check fails here: a zero verdict, a panic, a header or a reply that cannot be
// written and a check that cannot be read all become well-formed refusals.
//
// The checker's context ends a margin before Envoy's timeout, and after 30
// seconds at most. Up to 1,000 checks may wait on their context at once; that of
// any further one is canceled as soon as it asks for Done.
//
// A check with no HTTP part, such as one from the network filter, reaches the
// checker with an empty method. It passes only with the code [pep.NoRule], as in
// shadow mode.
//
// Set encode_raw_headers and pack_as_bytes on the filter. Without them Envoy
// turns each byte that is not UTF-8 into "!".
package extauthz

import (
	"context"
	"log/slog"
	"math"
	"runtime"
	"time"

	authv3 "github.com/envoyproxy/go-control-plane/envoy/service/auth/v3"
	"google.golang.org/grpc"
	"google.golang.org/grpc/experimental"
	"google.golang.org/grpc/keepalive"

	"github.com/authzen-pep/authzen-pep/internal/engine/proxy"
	"github.com/authzen-pep/authzen-pep/internal/frontend"
	"github.com/authzen-pep/authzen-pep/internal/frontend/codec"
	"github.com/authzen-pep/authzen-pep/internal/lib/limit"
	"github.com/authzen-pep/authzen-pep/pep"
)

// Register adds the service envoy.service.auth.v3.Authorization to a server,
// which should have been made with [ServerOptions]. Interceptors run, but the
// messages that they see are opaque.
func Register(server grpc.ServiceRegistrar, checker pep.Checker) {
	decider, isOurs := checker.(proxy.Decider)
	if !isOurs {
		decider = guard{checker, limit.New(proxy.MaxWaiting), slog.Default()}
	}
	var budget *limit.Budget
	if engine, has := checker.(interface{ Budget() *limit.Budget }); has {
		budget = engine.Budget()
	}
	description := authv3.Authorization_ServiceDesc
	description.HandlerType = (*any)(nil)
	description.Methods = []grpc.MethodDesc{{MethodName: "Check", Handler: service{decider, budget, limit.New(maxSkipping)}.handle}}
	server.RegisterService(&description, checker)
}

type service struct {
	decider proxy.Decider
	budget  *limit.Budget // It is nil for a checker from outside this module.
	// skipping has a place for each check whose body is being skipped.
	skipping *limit.Limiter
}

// call holds all that a usual check needs, so that it is one allocation.
type call struct {
	frontend.Call
	receiver codec.Receiver
	// data is the check as it came, and unreceived says why there is none.
	data       []byte
	unreceived error
	out        codec.Encoded
	headers    [20]pep.Header
	reply      [256]byte
}

//nolint:revive // gRPC fixes the order of the parameters
func (s service) handle(server any, ctx context.Context, receive func(any) error, interceptor grpc.UnaryServerInterceptor) (any, error) {
	c := new(call)
	defer func() { c.Memory.Release() }()
	if err := s.receive(ctx, c, receive); err != nil {
		return nil, err // The stream is gone, so there is no way to answer.
	}
	if interceptor == nil {
		return s.answer(ctx, c), nil
	}
	info := &grpc.UnaryServerInfo{Server: server, FullMethod: authv3.Authorization_Check_FullMethodName}
	in := new(codec.Message)
	in.SetBytes(c.data)
	return interceptor(ctx, in, info, func(ctx context.Context, _ any) (any, error) { return s.answer(ctx, c), nil })
}

func (s service) answer(ctx context.Context, c *call) any {
	now, budget := time.Now(), frontend.Longest
	if until, ok := ctx.Deadline(); ok {
		c.Transfer = c.receiver.Waited()
		budget = frontend.BudgetAfter(c.Transfer, until.Sub(now))
	}
	read := func() error { return c.read(ctx, now) }
	write := func(verdict pep.Verdict) { c.out = codec.AppendResponse(c.reply[:0], &c.Request, &verdict) }
	c.Answer(ctx, now.Add(budget), nil, read, s.decider, write)
	if s.budget != nil { // Our own server always has the codec of [ServerOptions].
		return &c.out
	}
	out := new(codec.Message)
	out.SetBytes(c.out)
	return out
}

var errMalformed = &pep.Refusal{Code: pep.BadRequest, Detail: "The check is not a well-formed CheckRequest."}

func (c *call) read(ctx context.Context, now time.Time) error {
	request := &c.Request
	request.Headers, request.Time = c.headers[:0], now
	if c.unreceived != nil {
		return c.unreceived
	}
	if !codec.ReadRequest(c.data, request) {
		return errMalformed
	}
	c.data = nil // The engine may free the body.
	if c.BodyShed {
		request.BodyState = pep.BodyCut
	}
	request.TraceParent, request.TraceState = frontend.TraceContext(ctx, request.Headers)
	return nil
}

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
		experimental.BufferPool(codec.Buffers{}),
		grpc.NumStreamWorkers(uint32(workers)), //nolint:gosec // small and positive
		// This bounds a head that is never finished. Of the request's headers it has only
		// the trace context, for which the printed configurations allow 256 KiB at most.
		grpc.MaxHeaderListSize(288 << 10),
		// Fixed windows spare the pings by which gRPC estimates bandwidth. Each stream
		// may have its window in memory before any of it is read, so that is the smallest.
		grpc.StaticStreamWindowSize(64 << 10),
		// The connection's window is how much of other checks a new one may have to wait
		// behind. The proxy's timeout runs meanwhile, and the server cannot know for how long.
		grpc.StaticConnWindowSize(1 << 20),
		// By default gRPC hangs up on a proxy that pings more often than every five minutes.
		grpc.KeepaliveEnforcementPolicy(keepalive.EnforcementPolicy{MinTime: time.Nanosecond, PermitWithoutStream: true}),
		grpc.KeepaliveParams(keepalive.ServerParameters{
			Time: time.Minute,
			// New replicas behind a layer-4 balancer get their share within this
			// time, and a withdrawn client certificate stops working. Calls under way
			// may take as long as they need, since an upload can be one.
			MaxConnectionAge: 5 * time.Minute,
		}),
	}
}
