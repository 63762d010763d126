package server

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/KimMachineGun/automemlimit/memlimit"

	"github.com/authzen-pep/authzen-pep/cache"
	"github.com/authzen-pep/authzen-pep/config"
	"github.com/authzen-pep/authzen-pep/internal/apps"
	"github.com/authzen-pep/authzen-pep/internal/engine"
	"github.com/authzen-pep/authzen-pep/internal/engine/lookup"
	"github.com/authzen-pep/authzen-pep/internal/engine/proxy"
	"github.com/authzen-pep/authzen-pep/internal/lib/limit"
	"github.com/authzen-pep/authzen-pep/internal/lib/version"
	"github.com/authzen-pep/authzen-pep/internal/observe/decisionlog"
	"github.com/authzen-pep/authzen-pep/internal/observe/telemetry"
	"github.com/authzen-pep/authzen-pep/internal/server/blockstore"
	"github.com/authzen-pep/authzen-pep/internal/server/kube"
	"github.com/authzen-pep/authzen-pep/internal/server/purge"
)

// flushTimeout bounds the last write of the decision log, and that of telemetry.
const flushTimeout = 2 * time.Second

// Core is all that stands behind the listeners: the engine, its parts, and the
// reloading of the rules. It sets no signal handler, logger or other state of the
// process, so a test or a host program may hold several.
type Core struct {
	// Engine judges requests until the core is closed.
	Engine *engine.Engine

	env       *config.Env
	logger    *slog.Logger
	telemetry *telemetry.Telemetry
	pdps      pdps
	lookups   *lookup.Client
	purger    *purge.Purger
	blocks    *blockstore.Store
	rules     *apps.Store
	cluster   *kube.Source // It is nil without PEP_ACCESS_RULES.
	log       *decisionlog.Log
	waiting   *limit.Limiter

	stopTasks   context.CancelFunc
	tasks       sync.WaitGroup
	reloadAsked chan struct{}
	warming     sync.Mutex // It guards warmed.
	warmed      map[*apps.App]bool
}

// Open builds a core, which must be closed. It waits for no other service,
// except for a few seconds at most for the blocks in Valkey.
func Open(ctx context.Context, env *config.Env, logger *slog.Logger) (*Core, error) {
	background, stop := context.WithCancel(context.WithoutCancel(ctx))
	c := &Core{env: env, logger: logger, waiting: limit.New(proxy.MaxWaiting), stopTasks: stop, reloadAsked: make(chan struct{}, 1)}
	if err := c.build(ctx); err != nil {
		c.Close()
		return nil, err
	}
	c.startTasks(background)
	return c, nil
}

func (c *Core) build(ctx context.Context) (err error) {
	if c.telemetry, err = telemetry.New(ctx, version.Get().Version, c.logger); err != nil {
		return err
	}
	c.lookups = lookup.New(c.logger, c.telemetry.ObserveLookup)
	var pdpErr error
	c.pdps, pdpErr = openPDPs(c.env, c.logger, c.telemetry)
	c.rules, err = loadRules(c.env, c.logger, true, func(selector cache.Selector) { c.purger.PurgeSoon(selector) })
	if err := errors.Join(pdpErr, err); err != nil {
		return err
	}
	if c.env.AccessRules {
		if c.cluster, err = kube.New(c.rules, c.logger); err != nil {
			return err
		}
	}
	if c.purger, err = newPurger(c.env, c.logger, caches{c.pdps, c.lookups}); err != nil {
		return err
	}
	var link *purge.Purger // Blocks share the purger's connection to Valkey.
	if c.env.ValkeyURL != nil {
		link = c.purger
	}
	if c.blocks, err = blockstore.Open(c.env.StateDir, link, c.logger); err != nil {
		return fmt.Errorf("PEP_STATE_DIR: %w", err)
	}
	if c.log, err = decisionlog.Open(c.env.DecisionLog, c.logger); err != nil {
		return fmt.Errorf("PEP_DECISION_LOG must be stdout, off or a file that can be written: %w", err)
	}
	c.Engine = engine.New(engine.Options{
		Apps: c.rules, PDPs: c.pdps.forEngine(), Lookups: c.lookups, Log: c.log, Telemetry: c.telemetry,
		Blocks: c.blocks.List, StoreLogout: c.blocks.Add, LogoutTTL: c.env.LogoutTTL,
		Logger: c.logger, Limiter: c.waiting,
		Budget: limit.NewBudget(budgetFor(memlimit.FromCgroup, c.rules.MaxBody())), Shadow: c.env.Mode == "shadow",
	})
	return c.telemetry.Watch(c.gauges())
}

func (c *Core) gauges() telemetry.Sources {
	sources := telemetry.Sources{
		PDPs: c.pdps.gauges(), LostLines: c.log.Lost, Waiting: c.waiting.Taken,
		BrokenFiles: func() int {
			return len(slices.DeleteFunc(c.rules.Files(), func(file apps.FileStatus) bool { return file.Error == "" }))
		},
	}
	if c.cluster != nil {
		sources.BrokenResources = func() int {
			return len(slices.DeleteFunc(slices.Clone(c.rules.Resources()), func(a apps.Admission) bool { return a.Err == nil }))
		}
	}
	if c.blocks.Lasting() {
		sources.BlocksComplete = c.blocks.Complete
	}
	if c.env.ValkeyURL != nil {
		sources.Subscribed = c.purger.Subscribed
	}
	return sources
}

func (c *Core) hasApp(name string) bool {
	return slices.ContainsFunc(c.rules.Apps(), func(app *apps.App) bool { return app.Name == name })
}

func (c *Core) countRules() (count int) {
	for _, app := range c.rules.Apps() {
		count += app.Rules.Len()
	}
	return count
}

// status is the document of /status. Anyone who reaches the admin listener may read it.
func (c *Core) status() any {
	type cacheStatus struct {
		Entries int `json:"entries"`
		Size    int `json:"size"`
		// Subscribed is left out without Valkey.
		Subscribed *bool `json:"subscribed,omitempty"`
	}
	var resources []kube.Report
	if c.cluster != nil {
		resources = c.cluster.Reports()
	}
	replicas, cached := c.pdps.status()
	decisions := cacheStatus{Entries: cached, Size: c.env.CacheSize * len(c.pdps)}
	if c.env.ValkeyURL != nil {
		decisions.Subscribed = new(c.purger.Subscribed())
	}
	return struct {
		version.Info
		Mode        string            `json:"mode"`
		Files       []apps.FileStatus `json:"files"`
		AccessRules []kube.Report     `json:"access_rules,omitempty"`
		PDPs        []replicaStatus   `json:"pdps"`
		Cache       cacheStatus       `json:"cache"`
	}{version.Get(), c.env.Mode, c.rules.Files(), resources, replicas, decisions}
}

// Close writes out the log and the telemetry, and ends all work in the background.
// A part is closed before those that it uses.
func (c *Core) Close() {
	c.stopTasks()
	c.tasks.Wait()
	flush := func(what string, do func(context.Context) error) {
		ctx, cancel := context.WithTimeout(context.Background(), flushTimeout)
		defer cancel()
		if err := do(ctx); err != nil {
			c.logger.Warn("could not write out all of "+what, "error", err)
		}
	}
	flush("the decision log", c.log.Close)
	if c.rules != nil {
		c.rules.Close() // Obligations under way may still purge.
	}
	if c.blocks != nil {
		c.blocks.Close()
	}
	if c.purger != nil {
		c.purger.Close()
	}
	c.pdps.close()
	if c.lookups != nil {
		c.lookups.Close()
	}
	flush("the metrics and traces", c.telemetry.Shutdown)
}
