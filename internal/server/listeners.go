package server

import (
	"context"
	"crypto/tls"
	"fmt"
	"log/slog"
	"maps"
	"net"
	"net/http"
	"slices"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/health"
	"google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/reflection"

	"github.com/authzen-pep/authzen-pep/extauthz"
	"github.com/authzen-pep/authzen-pep/internal/frontend/extproc"
	"github.com/authzen-pep/authzen-pep/internal/frontend/forwardauth"
	"github.com/authzen-pep/authzen-pep/internal/frontend/heads"
	"github.com/authzen-pep/authzen-pep/internal/lib/certs"
	"github.com/authzen-pep/authzen-pep/internal/lib/panics"
	"github.com/authzen-pep/authzen-pep/internal/lib/rawio"
	"github.com/authzen-pep/authzen-pep/internal/server/admin"
)

// endpoint is one of the three servers.
type endpoint struct {
	serve func(net.Listener) error
	// retire, unless nil, tells callers to use another replica, while serving goes on.
	retire func()
	// stop answers what has begun, for as long as its context allows.
	stop func(context.Context)
}

func (s *server) serverTLS(protocol string) (*tls.Config, error) {
	config, err := certs.Server(s.logger, certs.Files{Cert: s.env.TLSCertFile, Key: s.env.TLSKeyFile, CA: s.env.TLSClientCAFile}, protocol)
	if err != nil {
		return nil, fmt.Errorf("TLS for the listeners: %w", err)
	}
	return config, nil
}

func (s *server) grpcEndpoint() (endpoint, error) {
	secure, err := s.serverTLS("h2")
	if err != nil {
		return endpoint{}, err
	}
	transport := insecure.NewCredentials()
	if secure != nil {
		transport = credentials.NewTLS(secure)
	}
	running, endWaits := context.WithCancel(context.Background())
	server := grpc.NewServer(append(extauthz.ServerOptions(), grpc.Creds(heads.Limit(running, rawSockets{transport}, s.logger)))...)
	extauthz.Register(server, s.Engine)
	streams := extproc.New(s.Engine, CheckTimeout(s.env), s.logger)
	streams.Register(server)

	stopping, endWatches := context.WithCancel(context.Background())
	probes := healthServer{health.NewServer(), stopping}
	services := append(slices.Collect(maps.Keys(server.GetServiceInfo())), "")
	report := func(status grpc_health_v1.HealthCheckResponse_ServingStatus) {
		for _, service := range services {
			probes.SetServingStatus(service, status) // It does nothing once the server has retired.
		}
	}
	report(grpc_health_v1.HealthCheckResponse_NOT_SERVING)
	s.rules.AfterSync(func() { report(grpc_health_v1.HealthCheckResponse_SERVING) })
	grpc_health_v1.RegisterHealthServer(server, probes)
	reflection.Register(server)
	return endpoint{serve: server.Serve, retire: probes.Shutdown, stop: func(ctx context.Context) {
		endWatches()
		if deadline, has := ctx.Deadline(); has {
			// The refusals need a moment to leave before the connections are cut.
			defer time.AfterFunc(time.Until(deadline)-time.Second, func() { _ = panics.Catch(s.logger, "refusing streams", streams.Stop) }).Stop()
		}
		cutOff := func() {
			endWaits()
			server.Stop()
		}
		defer context.AfterFunc(ctx, func() { _ = panics.Catch(s.logger, "stopping gRPC", cutOff) })()
		server.GracefulStop()
	}}, nil
}

// rawSockets wraps a socket in its handshake, since gRPC sets options only on one that it accepts unwrapped.
type rawSockets struct {
	credentials.TransportCredentials
}

func (r rawSockets) ServerHandshake(socket net.Conn) (net.Conn, credentials.AuthInfo, error) {
	return r.TransportCredentials.ServerHandshake(rawio.Wrap(socket))
}

// healthServer ends its watches at shutdown, which would otherwise wait for them.
type healthServer struct {
	*health.Server
	stopping context.Context
}

func (h healthServer) Watch(request *grpc_health_v1.HealthCheckRequest, stream grpc_health_v1.Health_WatchServer) error {
	ctx, cancel := context.WithCancel(stream.Context())
	defer cancel()
	defer context.AfterFunc(h.stopping, func() { _ = panics.Catch(nil, "ending a health watch", cancel) })()
	return h.Server.Watch(request, healthWatch{stream, ctx})
}

type healthWatch struct {
	grpc_health_v1.Health_WatchServer
	ctx context.Context
}

func (w healthWatch) Context() context.Context { return w.ctx }

func (s *server) httpEndpoint() (endpoint, error) {
	secure, err := s.serverTLS("http/1.1")
	if err != nil {
		return endpoint{}, err
	}
	server := forwardauth.New(forwardauth.Style(s.env.HTTPStyle), s.Engine, s.rules.MaxBody, s.logger)
	server.Budget = s.Engine.Budget()
	return endpoint{retire: server.Drain, stop: server.Shutdown, serve: func(listener net.Listener) error {
		if secure != nil {
			listener = tls.NewListener(listener, secure)
		}
		return server.Serve(listener)
	}}, nil
}

func (s *server) adminEndpoint() (endpoint, error) {
	server := &http.Server{
		Handler: admin.Handler(admin.Options{
			Ready: s.isReady, Metrics: s.telemetry.Handler(), Status: s.status, Purge: s.purger.Purge, Blocks: s.blocks, HasApp: s.hasApp,
			LogOut: s.Engine.LogOut, Token: s.env.AdminToken, Logger: s.logger,
			KeySet: s.rules.KeySet,
		}),
		ReadHeaderTimeout: 10 * time.Second,
		MaxHeaderBytes:    16 << 10,
		IdleTimeout:       5 * time.Minute,
		ErrorLog:          slog.NewLogLogger(s.logger.Handler(), slog.LevelWarn),
	}
	return endpoint{serve: server.Serve, stop: func(ctx context.Context) {
		// This is enough for a purge to finish. A profile or a silent connection is cut off.
		ctx, cancel := context.WithTimeout(ctx, flushTimeout)
		defer cancel()
		if server.Shutdown(ctx) != nil {
			server.Close()
		}
	}}, nil
}
