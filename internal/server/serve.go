package server

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"os/signal"
	"runtime"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/KimMachineGun/automemlimit/memlimit"
	"go.opentelemetry.io/otel"

	"github.com/authzen-pep/authzen-pep/config"
	"github.com/authzen-pep/authzen-pep/internal/lib/panics"
	"github.com/authzen-pep/authzen-pep/internal/lib/version"
)

// drainTimeout, with the default delay and the last writes, fits in the 30
// seconds that Kubernetes gives a pod.
const drainTimeout = 20 * time.Second

// ErrListen is wrapped by an error of [Serve] that is the machine's fault, and
// not that of the settings or the rules.
var ErrListen = errors.New("cannot listen")

// Serve runs the server until ctx ends, or SIGINT or SIGTERM arrives. It owns
// what belongs to the whole process: the signals, the pace of the garbage
// collector and OpenTelemetry's error handler.
func Serve(ctx context.Context, env *config.Env, logger *slog.Logger) error {
	signal.Ignore(syscall.SIGPIPE) // The reader of a log may go away.
	// The channels keep a signal that comes during start-up. SIGHUP has its own,
	// so that it cannot take the place of a signal to stop.
	hangups, stops := make(chan os.Signal, 1), make(chan os.Signal, 2)
	signal.Notify(hangups, syscall.SIGHUP)
	signal.Notify(stops, syscall.SIGINT, syscall.SIGTERM)
	defer signal.Stop(hangups)
	defer signal.Stop(stops)
	logTelemetryErrors(logger)

	core, err := Open(ctx, env, logger)
	if err != nil {
		return err
	}
	defer core.Close()
	s := &server{Core: core, failed: make(chan error, 3)}
	if err := s.listen(ctx); err != nil {
		return err
	}
	if env.AdminToken == nil { // Nobody can then fetch a profile, and sampling for one slows every check.
		runtime.MemProfileRate = 0
	}
	paceCollector(ctx, logger, memlimit.FromCgroup, s.countRules)
	defer s.drain(ctx)
	s.start()
	return s.await(ctx, hangups, stops)
}

func logTelemetryErrors(logger *slog.Logger) {
	otel.SetErrorHandler(otel.ErrorHandlerFunc(func(err error) { logger.Warn("OpenTelemetry failed", "error", err) }))
}

type server struct {
	*Core
	bound  []bound
	ready  atomic.Bool
	failed chan error
}

// bound is an endpoint with its listener.
type bound struct {
	endpoint
	name     string
	listener net.Listener
}

// listen binds every address or none, so that a server that fails has answered nothing.
func (s *server) listen(ctx context.Context) error {
	var errs []error
	for _, want := range []struct {
		name, variable, address string
		make                    func() (endpoint, error)
	}{
		{"grpc", "PEP_GRPC_ADDR", s.env.GRPCAddr, s.grpcEndpoint},
		{"http", "PEP_HTTP_ADDR", s.env.HTTPAddr, s.httpEndpoint},
		{"admin", "PEP_ADMIN_ADDR", s.env.AdminAddr, s.adminEndpoint},
	} {
		if want.address == "" {
			continue
		}
		b := bound{name: want.name}
		var err error
		if b.endpoint, err = want.make(); err != nil {
			errs = append(errs, err)
		} else if b.listener, err = openListener(ctx, want.variable, want.address); err != nil {
			errs = append(errs, fmt.Errorf("%w on %w", ErrListen, err))
		} else {
			s.bound = append(s.bound, b)
		}
	}
	if len(errs) > 0 {
		for _, b := range s.bound {
			b.listener.Close()
		}
	}
	return errors.Join(errs...)
}

// isReady is false until the first list of AccessRules is in force, and again from SIGTERM on.
func (s *server) isReady() bool { return s.ready.Load() && s.rules.Synced() }

func (s *server) start() {
	s.ready.Store(true)
	var attributes []any
	for _, b := range s.bound {
		attributes = append(attributes, b.name, listenerAddress(b.listener))
		// Nothing reads this once the drain has begun, when serve is meant to return.
		go func() {
			err := panics.Try(s.logger, "serving", func() error { return b.serve(b.listener) })
			s.failed <- fmt.Errorf("%w for %s any more: %w", ErrListen, b.name, err)
		}()
	}
	s.logger.Info("listening", append(attributes, "rules", s.env.Rules, "version", version.Get().Version)...)
}

// await returns when it is time to drain.
func (s *server) await(ctx context.Context, hangups, stops <-chan os.Signal) error {
	var delay <-chan time.Time
	for {
		select {
		case err := <-s.failed:
			return err
		case <-ctx.Done():
			return nil
		case <-delay:
			return nil
		case <-hangups:
			s.Reload()
		case stop := <-stops:
			if stop != syscall.SIGTERM || delay != nil {
				return nil
			}
			s.retire()
			s.logger.Info("turned unready, and serving on while proxies notice", "for", s.env.ShutdownDelay)
			delay = time.After(s.env.ShutdownDelay)
		}
	}
}

func (s *server) retire() {
	s.ready.Store(false)
	for _, b := range s.bound {
		if b.retire != nil {
			b.retire()
		}
	}
}

func (s *server) drain(ctx context.Context) {
	s.retire()
	s.logger.Info("draining")
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), drainTimeout)
	defer cancel()
	var stopping sync.WaitGroup
	for _, b := range s.bound {
		if b.name == "admin" {
			defer b.stop(ctx) // It stops last, so that probes are answered meanwhile.
		} else {
			stopping.Go(func() { _ = panics.Catch(s.logger, "draining", func() { b.stop(ctx) }) })
		}
	}
	stopping.Wait()
}
