package server

import (
	"context"
	"log/slog"
	"os"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/KimMachineGun/automemlimit/memlimit"

	"github.com/authzen-pep/authzen-pep/config"
	"github.com/authzen-pep/authzen-pep/internal/frontend/module"
	"github.com/authzen-pep/authzen-pep/internal/lib/panics"
	"github.com/authzen-pep/authzen-pep/internal/lib/version"
)

const (
	// retryInterval is the pause after a guest could not start, or could not listen.
	retryInterval = time.Second
	// guestDrainTimeout bounds the wait for checks whose streams Envoy has ended.
	guestDrainTimeout = 5 * time.Second
)

// Guest is [Serve] inside Envoy's process: a core behind the module, and the admin
// listener. It never ends the process. What it cannot start it tries again, and the
// module refuses every request meanwhile.
type Guest struct {
	module *module.Module
	logger *slog.Logger
	level  *slog.LevelVar

	server atomic.Pointer[server] // It is nil until the core is open.
	cancel context.CancelFunc
	tasks  sync.WaitGroup
}

// NewGuest returns a guest that has not started. It will set level by PEP_LOG_LEVEL.
func NewGuest(front *module.Module, logger *slog.Logger, level *slog.LevelVar) *Guest {
	return &Guest{module: front, logger: logger, level: level, cancel: func() {}}
}

// Start reads the environment and the rules, and returns the error of its first attempt.
// Envoy has that many workers. A trial listens nowhere, and makes no second attempt.
func (g *Guest) Start(workers int, trial bool) error {
	var ctx context.Context
	ctx, g.cancel = context.WithCancel(context.Background())
	open := func() error {
		return panics.Try(g.logger, "starting", func() error { return g.open(ctx, workers) })
	}
	const cannotStart = "the module cannot start, so it refuses every request"
	err := open()
	if err != nil {
		g.logger.Error(cannotStart, "error", err)
	}
	if trial {
		return err
	}
	g.tasks.Go(func() {
		_ = panics.Catch(g.logger, "starting", func() {
			if err == nil || g.retry(ctx, err, cannotStart, open) {
				g.listen(ctx)
			}
		})
	})
	return err
}

// retry repeats an attempt that has failed with err, and reports whether it succeeded before ctx ended.
func (g *Guest) retry(ctx context.Context, err error, warning string, attempt func() error) bool {
	for {
		select {
		case <-ctx.Done():
			return false
		case <-time.After(retryInterval):
		}
		last := err
		if err = attempt(); err == nil {
			return true
		}
		if err.Error() != last.Error() {
			g.logger.Error(warning, "error", err)
		}
	}
}

// halfOfContainer leaves the other half of the container's memory to Envoy.
func halfOfContainer() (uint64, error) {
	limit, err := memlimit.FromCgroup()
	return limit / 2, err
}

func (g *Guest) open(ctx context.Context, workers int) error {
	if strings.EqualFold(os.Getenv("PEP_GRPC_ADDR"), "off") {
		os.Unsetenv("PEP_GRPC_ADDR") // A server needs a listener for its checks, but a guest has none.
	}
	env, err := config.LoadEnv()
	if err != nil {
		return err
	}
	g.level.Set(env.LogLevel)
	logTelemetryErrors(g.logger)
	limitMemory(g.logger, halfOfContainer) // The core's budget follows it.
	core, err := Open(ctx, env, g.logger)
	if err != nil {
		return err
	}
	s := &server{Core: core}
	g.server.Store(s)
	for _, warning := range env.Warnings {
		g.logger.Warn(warning)
	}
	paceCollector(ctx, g.logger, halfOfContainer, s.countRules)
	if os.Getenv("GOMAXPROCS") == "" {
		// A worker needs one of Go's processors for each check, and must not queue behind costly ones.
		runtime.GOMAXPROCS(runtime.GOMAXPROCS(0) + workers)
	}
	s.ready.Store(true)
	// Until the AccessRules have come, the engine itself refuses the hosts that they might claim.
	g.module.Serve(core.Engine, CheckTimeout(env))
	return nil
}

// listen serves the admin routes until ctx ends. During a hot restart the older
// Envoy still has their address, so that is no reason to refuse requests.
func (g *Guest) listen(ctx context.Context) {
	s := g.server.Load()
	if s.env.AdminAddr == "" {
		return
	}
	var b bound
	bind := func() (err error) {
		if b.endpoint, err = s.adminEndpoint(); err == nil {
			b.listener, err = openListener(ctx, "PEP_ADMIN_ADDR", s.env.AdminAddr)
		}
		return err
	}
	const cannotListen = "the admin routes are not served until their address is free"
	if err := bind(); err != nil {
		if g.logger.Warn(cannotListen, "error", err); !g.retry(ctx, err, cannotListen, bind) {
			return
		}
	}
	g.logger.Info("listening", "admin", listenerAddress(b.listener), "rules", s.env.Rules, "version", version.Get().Version)
	g.tasks.Go(func() {
		if err := panics.Try(g.logger, "serving", func() error { return b.serve(b.listener) }); ctx.Err() == nil {
			g.logger.Error("the admin routes are not served any more", "error", err)
		}
	})
	<-ctx.Done()
	b.stop(context.WithoutCancel(ctx))
}

// Reload is [Core.Reload], once there is a core.
func (g *Guest) Reload() {
	if s := g.server.Load(); s != nil {
		s.Reload()
	}
}

// Stop writes out the log and the telemetry, once Envoy has ended all its streams.
func (g *Guest) Stop(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, guestDrainTimeout)
	defer cancel()
	g.module.Drain(ctx)
	g.cancel()
	g.tasks.Wait()
	if s := g.server.Load(); s != nil {
		s.Close()
	}
}
