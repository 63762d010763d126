//go:build module

// Command authzen-pep-module is the engine as a dynamic module of Envoy. `make module`
// builds it. Its build tag keeps cgo out of every other build.
//
// Envoy can load a build with -race only at a low address, where the detector can follow
// its data. On x86-64, add -ldflags=-extldflags=-Wl,-Ttext-segment=0x40000000 for that.
package main

/*
#cgo linux LDFLAGS: -Wl,--unresolved-symbols=ignore-all
#cgo CFLAGS: -Wall
#include "envoy.h"
*/
import "C"

import (
	"context"
	"log/slog"
	"os"
	"os/signal"
	"sync"
	"syscall"
	"time"

	"github.com/authzen-pep/authzen-pep/internal/frontend/module"
	"github.com/authzen-pep/authzen-pep/internal/lib/logbuffer"
	"github.com/authzen-pep/authzen-pep/internal/lib/panics"
	"github.com/authzen-pep/authzen-pep/internal/server"
)

func main() {}

// process is what all of Envoy's filters and workers share. It outlives every
// listener, since a library that holds Go's runtime is never unloaded.
type process struct {
	stderr *logbuffer.Writer
	logger *slog.Logger
	module *module.Module
	guest  *server.Guest

	configs configs

	started, signals sync.Once
	// failure is why the first attempt to start has failed, if it has.
	failure error
}

var running = sync.OnceValue(func() *process {
	// Envoy ignores SIGPIPE, but Go would end the process if the reader of a log went away.
	signal.Ignore(syscall.SIGPIPE)
	level := new(slog.LevelVar)
	p := &process{stderr: logbuffer.New(os.Stderr)}
	p.logger = slog.New(slog.NewTextHandler(p.stderr, &slog.HandlerOptions{Level: level}))
	slog.SetDefault(p.logger)
	p.module = module.New(p.logger)
	p.guest = server.NewGuest(p.module, p.logger, level)
	return p
})

// configure runs on Envoy's main thread. The first call starts the engine.
func (p *process) configure(text string, validating bool) (_ *module.Config, accepted bool) {
	p.started.Do(func() {
		p.failure = p.guest.Start(int(C.get_concurrency()), validating)
		go func() { _ = panics.Catch(p.logger, "taking signals", p.awaitSignals) }()
	})
	config, err := module.ParseConfig(text)
	if err != nil {
		p.logger.Error("a filter or route refuses every request", "error", err)
	}
	return config, !validating || err == nil && p.failure == nil
}

// awaitSignals waits for Envoy to set its handlers, of which that for SIGHUP is the
// last. It does so after it has read its static configuration, and has no hook for that.
func (p *process) awaitSignals() {
	for !C.has_handler(C.int(syscall.SIGHUP)) {
		time.Sleep(5 * time.Millisecond)
	}
	p.signals.Do(p.takeSignals)
}

// takeSignals runs when Envoy has set its own handlers, and at the first request at the latest.
func (p *process) takeSignals() {
	for _, s := range []syscall.Signal{syscall.SIGINT, syscall.SIGTERM, syscall.SIGUSR1} {
		C.use_signal_stack(C.int(s))
	}
	hangups := make(chan os.Signal, 1)
	signal.Notify(hangups, syscall.SIGHUP) // Envoy has no use for it.
	go func() {
		for range hangups {
			_ = panics.Catch(p.logger, "reloading", p.guest.Reload)
		}
	}()
}

func (p *process) stop() {
	_ = panics.Catch(p.logger, "stopping", func() { p.guest.Stop(context.Background()) })
	p.stderr.Flush(time.Second)
}
