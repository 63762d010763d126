package server

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"time"

	"github.com/authzen-pep/authzen-pep/cache"
	"github.com/authzen-pep/authzen-pep/config"
	"github.com/authzen-pep/authzen-pep/internal/apps"
	"github.com/authzen-pep/authzen-pep/internal/engine"
	"github.com/authzen-pep/authzen-pep/internal/frontend"
	"github.com/authzen-pep/authzen-pep/internal/lib/version"
	"github.com/authzen-pep/authzen-pep/internal/observe/decisionlog"
	"github.com/authzen-pep/authzen-pep/internal/observe/telemetry"
	"github.com/authzen-pep/authzen-pep/internal/server/purge"
	"github.com/authzen-pep/authzen-pep/pdpclient"
)

// flushTimeout bounds each of the last writes: the decision log's and telemetry's.
const flushTimeout = 2 * time.Second

// parts is all that stands behind the listeners.
type parts struct {
	env       *config.Env
	telemetry *telemetry.Telemetry
	pdp       *pdpclient.Client
	cache     *cache.Cache
	purger    *purge.Purger
	rules     *apps.Store
	log       *decisionlog.Log
	engine    *engine.Engine
}

// build makes the parts. They must be closed even if it fails.
func (p *parts) build(ctx context.Context) (err error) {
	if p.telemetry, err = telemetry.New(ctx, version.Get().Version); err != nil {
		return err
	}
	var pdpErr error
	p.pdp, pdpErr = newPDP(p.env, p.telemetry.ObservePDP)
	p.rules, err = loadRules(p.env, func(selector cache.Selector) { p.purger.PurgeSoon(selector) })
	if err := errors.Join(pdpErr, err); err != nil {
		return err
	}
	p.cache = cache.New(p.pdp, p.pdp, p.env.CacheSize)
	if p.purger, err = newPurger(p.env, p.cache); err != nil {
		return err
	}
	if p.log, err = decisionlog.Open(p.env.DecisionLog); err != nil {
		return fmt.Errorf("PEP_DECISION_LOG must be stdout, off or a file that can be written: %w", err)
	}
	p.engine = engine.New(engine.Options{
		Apps: p.rules, Cache: p.cache, Obligations: p.pdp.Obligations, Log: p.log, Telemetry: p.telemetry, Shadow: p.env.Mode == "shadow",
	})
	p.telemetry.Watch(p.gauges())
	return nil
}

func (p *parts) gauges() telemetry.Sources {
	sources := telemetry.Sources{
		Cache: p.cache.Stats, LostLines: p.log.Lost, Waiting: frontend.Waiting,
		Replicas: func() map[string]bool {
			inUse := map[string]bool{}
			for _, replica := range p.pdp.Replicas() {
				inUse[replica.URL] = replica.State != "down"
			}
			return inUse
		},
		BrokenFiles: func() int {
			return len(slices.DeleteFunc(p.rules.Files(), func(file apps.FileStatus) bool { return file.Error == "" }))
		},
	}
	if p.env.ValkeyURL != nil {
		sources.Subscribed = p.purger.Subscribed
	}
	return sources
}

func (p *parts) countRules() (count int) {
	for _, app := range p.rules.Apps() {
		count += app.Rules.Len()
	}
	return count
}

// status is the document of /status. Anyone who reaches the admin listener may read it.
func (p *parts) status() any {
	type cacheStatus struct {
		Entries int `json:"entries"`
		Size    int `json:"size"`
		// Subscribed is left out without Valkey.
		Subscribed *bool `json:"subscribed,omitempty"`
	}
	decisions := cacheStatus{Entries: p.cache.Stats().Entries, Size: p.env.CacheSize}
	if p.env.ValkeyURL != nil {
		decisions.Subscribed = new(p.purger.Subscribed())
	}
	return struct {
		version.Info
		Mode  string              `json:"mode"`
		Files []apps.FileStatus   `json:"files"`
		PDPs  []pdpclient.Replica `json:"pdps"`
		Cache cacheStatus         `json:"cache"`
	}{version.Get(), p.env.Mode, p.rules.Files(), p.pdp.Replicas(), decisions}
}

// close ends the parts that were built, those that use others first.
func (p *parts) close(ctx context.Context) {
	flush := func(what string, do func(context.Context) error) {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), flushTimeout)
		defer cancel()
		if err := do(ctx); err != nil {
			slog.Warn("could not write out all of "+what, "error", err)
		}
	}
	flush("the decision log", p.log.Close)
	if p.purger != nil {
		p.purger.Close()
	}
	if p.cache != nil {
		p.cache.Close()
	}
	if p.pdp != nil {
		p.pdp.Close()
	}
	flush("the metrics and traces", p.telemetry.Shutdown)
}
