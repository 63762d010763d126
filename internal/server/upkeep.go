package server

import (
	"context"
	"log/slog"
	"os"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/authzen-pep/authzen-pep/internal/apps"
)

const (
	pollInterval  = 5 * time.Second
	warmUpTimeout = 10 * time.Second
)

// upkeep is the work beside the checks: warming up and reloading.
type upkeep struct {
	*parts
	tasks sync.WaitGroup

	mu     sync.Mutex // one reload at a time; guards warmed
	warmed []*apps.App
}

// keepUp starts the upkeep, and returns the function that ends it.
func (p *parts) keepUp(ctx context.Context, hangups <-chan os.Signal) (stop func()) {
	ctx, cancel := context.WithCancel(context.WithoutCancel(ctx))
	u := &upkeep{parts: p}
	u.warmUp(ctx, p.pdp.Discover, "the PDP cannot be used yet, so requests that need a decision get pdp_unavailable; "+
		"check that it is running and that PEP_PDP_URL is right ('authzen-pep check --online' tries it)")
	u.warmUpApps(ctx)

	watcher := watcher{Folders: p.rules.Folders, Reload: func() { u.reload(ctx, false) }, Poll: pollInterval, Ignore: p.env.DecisionLog}
	u.tasks.Go(func() { watcher.Run(ctx) })
	u.tasks.Go(func() {
		for {
			select {
			case <-ctx.Done():
				return
			case <-hangups:
				if err := p.log.Reopen(); err != nil {
					slog.Error("cannot reopen the decision log, so the old file stays in use", "error", err)
				}
				u.reload(ctx, true)
			}
		}
	})
	return func() {
		cancel()
		u.tasks.Wait()
	}
}

// reload tells of an outcome once, unless the operator has asked for it.
func (u *upkeep) reload(ctx context.Context, asked bool) {
	u.mu.Lock()
	defer u.mu.Unlock()
	changed, err := u.rules.Reload()
	if changed {
		u.telemetry.ObserveReload(err == nil)
		u.warmUpApps(ctx)
	}
	switch {
	case !changed && !asked:
	case err != nil:
		const most = 20
		problems := strings.Split(err.Error(), "\n")
		for _, problem := range problems[:min(len(problems), most)] {
			slog.Error("a rules file cannot be loaded, so its last good version stays in force", "problem", problem, "problems", len(problems))
		}
	default:
		slog.Info("reloaded the rules", "apps", len(u.rules.Apps()), "changed", changed)
	}
}

// warmUpApps fetches the keys of each app that is new.
func (u *upkeep) warmUpApps(ctx context.Context) {
	current := u.rules.Apps()
	for _, app := range current {
		if !slices.Contains(u.warmed, app) {
			u.warmUp(ctx, app.Identity.Warm, "a source of identity cannot be used yet, so its callers get identity_unavailable; "+
				"check that it is running and that its URL in the rules is right", "file", app.File)
		}
	}
	u.warmed = current
}

// warmUp holds nothing back: the first check that needs the result tries again.
func (u *upkeep) warmUp(ctx context.Context, fetch func(context.Context) error, warning string, attributes ...any) {
	u.tasks.Go(func() {
		bounded, cancel := context.WithTimeout(ctx, warmUpTimeout)
		defer cancel()
		if err := fetch(bounded); err != nil && ctx.Err() == nil {
			slog.Warn(warning, append(attributes, "error", err)...)
		}
	})
}
