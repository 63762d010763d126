package server

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/authzen-pep/authzen-pep/internal/apps"
	"github.com/authzen-pep/authzen-pep/internal/lib/panics"
)

const (
	pollInterval  = 5 * time.Second
	warmUpTimeout = 10 * time.Second
)

// startTasks starts the work beside the checks, which lasts until ctx ends:
// warming up, and reloading the rules.
func (c *Core) startTasks(ctx context.Context) {
	if c.env.Mode == "shadow" {
		c.logger.Warn("PEP_MODE is shadow, so every request passes")
	}
	for _, p := range c.pdps {
		c.warmUp(ctx, p.client.Discover, "the PDP cannot be used yet, so requests that need a decision get pdp_unavailable; "+
			"check that it is running and that "+c.env.ForPDP(p.name).Variable("PEP_PDP_URL")+" is right ('authzen-pep check --online' tries it)")
	}
	for _, file := range c.rules.Files() {
		if file.Error != "" {
			c.logger.Error("a rules file cannot be loaded, so its hosts are refused", "file", file.Path, "problems", file.Error)
		}
	}
	if c.cluster != nil {
		c.tasks.Go(func() {
			_ = panics.Catch(c.logger, "following AccessRules", func() { c.cluster.Run(ctx, func() { c.warmUpApps(ctx) }) })
		})
	}
	c.warmUpApps(ctx)

	w := watcher{
		Folders: c.rules.Folders, Reload: func(asked bool) { c.reload(ctx, asked) }, Asked: c.reloadAsked,
		Poll: pollInterval, Ignore: c.env.DecisionLog, Logger: c.logger,
	}
	c.tasks.Go(func() {
		panics.Restart(ctx, c.logger, "reloading the rules", func() { w.Run(ctx) }, func(error) { c.telemetry.ObserveReload(false) })
	})
}

// Reload reopens the decision log and reads the rules again, in the background.
func (c *Core) Reload() {
	select {
	case c.reloadAsked <- struct{}{}:
	default: // One is about to start already.
	}
}

// reload logs an outcome only when it is new, or when the operator asked for the reload.
func (c *Core) reload(ctx context.Context, asked bool) {
	if asked {
		if err := c.log.Reopen(); err != nil {
			c.logger.Error("cannot reopen the decision log, so the old file stays in use", "error", err)
		}
	}
	before := c.rules.Apps()
	changed, err := c.rules.Reload()
	if changed {
		c.warnOfBodyReads(before)
		c.telemetry.ObserveReload(err == nil)
		c.warmUpApps(ctx)
	}
	switch {
	case !changed && !asked:
	case err != nil:
		const most = 20
		problems := strings.Split(err.Error(), "\n")
		for _, problem := range problems[:min(len(problems), most)] {
			c.logger.Error("a rules file cannot be loaded, so its last good version stays in force", "problem", problem, "problems", len(problems))
		}
	default:
		c.logger.Info("reloaded the rules", "apps", len(c.rules.Apps()), "changed", changed)
	}
}

// warnOfBodyReads tells the operator of bodies that the proxy may not be sending yet.
func (c *Core) warnOfBodyReads(before []*apps.App) {
	const most = 10
	for _, app := range c.rules.Apps() {
		if slices.Contains(before, app) {
			continue
		}
		if names := app.NewBodyReads(before); len(names) > 0 {
			c.logger.Warn("the rules now read bodies that they did not read before, so unless it uses ext_proc, the proxy needs a new configuration; "+
				"print one with 'authzen-pep proxy-config'", "app", app.Name, "rules", strings.Join(names[:min(len(names), most)], "; "), "count", len(names))
		}
	}
}

// warmUpApps fetches the keys of each app that is new.
func (c *Core) warmUpApps(ctx context.Context) {
	c.warming.Lock()
	defer c.warming.Unlock()
	current := map[*apps.App]bool{}
	for _, app := range c.rules.Apps() {
		current[app] = true
		if !c.warmed[app] {
			c.warmUp(ctx, app.Identity.Warm, "a source of identity cannot be used yet, so its callers get identity_unavailable; "+
				"check that it is running and that its URL in the rules is right", "app", app.Name, "file", app.File)
		}
	}
	c.warmed = current
}

// warmUp fetches in the background. If that fails, the first check that needs
// the result tries again.
func (c *Core) warmUp(ctx context.Context, fetch func(context.Context) error, warning string, attributes ...any) {
	c.tasks.Go(func() {
		bounded, cancel := context.WithTimeout(ctx, warmUpTimeout)
		defer cancel()
		_ = panics.Catch(c.logger, "warming up", func() {
			if err := fetch(bounded); err != nil && ctx.Err() == nil {
				c.logger.Warn(warning, append(attributes, "error", err)...)
			}
		})
	})
}
