package server

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"os/signal"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/KimMachineGun/automemlimit/memlimit"

	"github.com/authzen-pep/authzen-pep/config"
	"github.com/authzen-pep/authzen-pep/internal/lib/version"
)

// drainTimeout, with the default delay and the last writes, fits in the 30
// seconds that Kubernetes gives a pod.
const drainTimeout = 20 * time.Second

// ErrListen is wrapped by an error of [Serve] that is the machine's fault, and
// not that of the settings or the rules.
var ErrListen = errors.New("cannot listen")

// Serve runs the server until ctx ends, or SIGINT or SIGTERM arrives.
func Serve(ctx context.Context, env *config.Env) error {
	signal.Ignore(syscall.SIGPIPE) // a reader of a log may go away
	// A signal during start-up waits its turn, and a SIGHUP never crowds out another kind.
	hangups, stops := make(chan os.Signal, 1), make(chan os.Signal, 2)
	signal.Notify(hangups, syscall.SIGHUP)
	signal.Notify(stops, syscall.SIGINT, syscall.SIGTERM)
	defer signal.Stop(hangups)
	defer signal.Stop(stops)

	s := &server{parts: parts{env: env}, failed: make(chan error, 3)}
	defer s.close(ctx)
	if err := s.build(ctx); err != nil {
		return err
	}
	if err := s.listen(ctx); err != nil {
		return err
	}
	paceCollector(ctx, memlimit.FromCgroup, s.countRules)
	defer s.keepUp(ctx, hangups)()
	defer s.drain(ctx)
	s.start()
	return s.await(ctx, stops)
}

type server struct {
	parts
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
		{"admin", "PEP_ADMIN_ADDR", s.env.AdminAddr, func() (endpoint, error) { return s.adminEndpoint(s.ready.Load), nil }},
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

func (s *server) start() {
	s.ready.Store(true)
	var attributes []any
	for _, b := range s.bound {
		attributes = append(attributes, b.name, listenerAddress(b.listener))
		// Nothing reads this once the drain has begun, when serve is meant to return.
		go func() { s.failed <- fmt.Errorf("%w for %s any more: %w", ErrListen, b.name, b.serve(b.listener)) }()
	}
	slog.Info("listening", append(attributes, "rules", s.env.Rules, "version", version.Get().Version)...)
	if s.env.Mode == "shadow" {
		slog.Warn("PEP_MODE is shadow, so every request passes")
	}
}

// await returns when it is time to drain.
func (s *server) await(ctx context.Context, stops <-chan os.Signal) error {
	var delay <-chan time.Time
	for {
		select {
		case err := <-s.failed:
			return err
		case <-ctx.Done():
			return nil
		case <-delay:
			return nil
		case stop := <-stops:
			if stop != syscall.SIGTERM || delay != nil {
				return nil
			}
			s.retire()
			slog.Info("turned unready, and serving on while proxies notice", "for", s.env.ShutdownDelay)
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
	slog.Info("draining")
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), drainTimeout)
	defer cancel()
	var stopping sync.WaitGroup
	for _, b := range s.bound {
		if b.name == "admin" {
			defer b.stop(ctx) // last, so that probes are answered meanwhile
		} else {
			stopping.Go(func() { b.stop(ctx) })
		}
	}
	stopping.Wait()
}
