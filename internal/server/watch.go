package server

import (
	"context"
	"log/slog"
	"path/filepath"
	"slices"
	"time"

	"github.com/fsnotify/fsnotify"
)

const (
	// quiet is how long no event must have come, so that a file is not read half written.
	quiet = 100 * time.Millisecond
	// maxDelay bounds the wait for that, in a folder that is always busy.
	maxDelay = 2 * time.Second
)

// watcher calls Reload after changes. It watches folders, since editors and
// Kubernetes replace files and links instead of writing to them.
type watcher struct {
	// Folders is asked again after each reload.
	Folders func() []string
	// Reload must be cheap when nothing has changed.
	Reload func(asked bool)
	// Asked delivers requests to reload at once.
	Asked <-chan struct{}
	// Poll is how often to reload anyway: network file systems send no events.
	Poll time.Duration
	// Ignore names a file that changes all the time, such as a log.
	Ignore string
	Logger *slog.Logger
}

// Run watches until ctx ends. It reloads once at the start, for changes that
// came before the watches.
func (w *watcher) Run(ctx context.Context) {
	var (
		events <-chan fsnotify.Event
		faults <-chan error
	)
	notify, err := fsnotify.NewWatcher()
	if err != nil {
		w.Logger.Warn("cannot watch the rules, so they are polled; raise fs.inotify.max_user_instances", "every", w.Poll, "error", err)
	} else {
		defer notify.Close()
		events, faults = notify.Events, notify.Errors
		w.follow(notify)
	}
	poll, settled := time.NewTicker(w.Poll), time.NewTimer(quiet)
	defer poll.Stop()
	defer settled.Stop()
	ignored := absolute(w.Ignore)
	for pending := time.Now(); ; {
		select {
		case <-ctx.Done():
			return
		case <-settled.C:
			pending = time.Time{}
			w.follow(notify) // A folder that was replaced has lost its watch.
			w.Reload(false)
			w.follow(notify)
			continue
		case <-w.Asked:
			w.Reload(true)
			w.follow(notify)
			continue
		case event := <-events:
			if event.Name == ignored {
				continue
			}
		case <-faults: // Events were lost.
		case <-poll.C:
		}
		if pending.IsZero() {
			pending = time.Now()
		}
		settled.Reset(min(quiet, maxDelay-time.Since(pending)))
	}
}

// follow brings the watches in step with the folders.
func (w *watcher) follow(notify *fsnotify.Watcher) {
	if notify == nil {
		return
	}
	var wanted []string
	for _, folder := range w.Folders() {
		wanted = append(wanted, absolute(folder))
	}
	for _, folder := range notify.WatchList() {
		if !slices.Contains(wanted, folder) {
			_ = notify.Remove(folder) // it may be gone already
		}
	}
	for _, folder := range wanted {
		if err := notify.Add(folder); err != nil {
			w.Logger.Debug("cannot watch a folder, so it is polled", "folder", folder, "error", err)
		}
	}
}

func absolute(path string) string {
	if whole, err := filepath.Abs(path); err == nil && path != "" {
		return whole
	}
	return path
}
