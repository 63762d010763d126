// Package extproc serves Envoy's external processing API (ext_proc). It judges a
// request from its headers, and fetches the body only if the engine asks for it.
//
// Envoy lets a request through if the server ends the stream cleanly, whatever
// failure_mode_allow says. So a stream ends cleanly only once its verdict, and all
// of any body that was fetched, has been sent. Every other way out sends a refusal
// first, or is an error.
package extproc

import (
	"errors"
	"log/slog"
	"sync"
	"time"

	extprocv3 "github.com/envoyproxy/go-control-plane/envoy/service/ext_proc/v3"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/authzen-pep/authzen-pep/internal/engine"
	"github.com/authzen-pep/authzen-pep/internal/frontend/exchange"
	"github.com/authzen-pep/authzen-pep/internal/lib/panics"
)

// Server answers the streams of ext_proc.
type Server struct {
	engine  *engine.Engine
	timeout time.Duration
	logger  *slog.Logger
	// bodyTimeout is how long a client has for a body that is held, before any is added for its size.
	bodyTimeout time.Duration

	stop     sync.Once
	stopping chan struct{}
}

// New returns a server. The timeout is how long a proxy is taken to wait for a
// reply, if it does not say.
func New(judge *engine.Engine, timeout time.Duration, logger *slog.Logger) *Server {
	return &Server{engine: judge, timeout: timeout, logger: logger, bodyTimeout: exchange.BodyTimeout, stopping: make(chan struct{})}
}

// Register adds the service envoy.service.ext_proc.v3.ExternalProcessor to a gRPC
// server that has the codec of package codec.
func (s *Server) Register(server grpc.ServiceRegistrar) {
	description := extprocv3.ExternalProcessor_ServiceDesc
	description.HandlerType = (*any)(nil)
	description.Streams = []grpc.StreamDesc{{StreamName: "Process", Handler: s.handle, ServerStreams: true, ClientStreams: true}}
	server.RegisterService(&description, s)
}

// Stop refuses every request whose body is still coming, from now on.
func (s *Server) Stop() { s.stop.Do(func() { close(s.stopping) }) }

var errUnfinished = status.Error(codes.Aborted, "the request was not judged and passed on to its end")

// handle is the one place where a stream ends.
func (s *Server) handle(_ any, transport grpc.ServerStream) error {
	st := &stream{Server: s, transport: transport}
	defer st.Close()
	err := panics.Try(s.logger, "answering a stream", st.serve)
	if err == nil || errors.Is(err, exchange.ErrRefused) && !errors.Is(err, exchange.ErrGone) {
		return nil
	}
	if st.Check == nil || errors.Is(err, exchange.ErrGone) {
		return errUnfinished
	}
	// The proxy is still listening, and may let the request in if the stream fails.
	if panics.Try(s.logger, "refusing a stream", func() error { return st.Abort(err, s.logger) }) != nil {
		return errUnfinished
	}
	return nil
}
