// Package panics turns a panic into an error. A panic that nothing recovers ends
// the whole process, so every goroutine that this program starts calls [Catch],
// itself or through this package.
package panics

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"runtime/debug"
	"sync"
	"time"
)

// ErrPanic is wrapped by the errors of [Catch]. It marks a fault in this
// program, which must never be taken for an outage of another service.
var ErrPanic = errors.New("panic; the program's log has the cause")

// restartDelay keeps work that always panics from using up a core and flooding the log.
const restartDelay = time.Second

// Catch runs work, and returns an error if it panics. The task names the work,
// as in "asking the PDP". The panic's value may hold a secret, so it goes only
// to logger, with the stack. A nil logger stands for the default one.
func Catch(logger *slog.Logger, task string, work func()) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			cmp.Or(logger, slog.Default()).Error("recovered from a panic", "task", task, "panic", cause, "stack", string(debug.Stack()))
			err = fmt.Errorf("%s: %w", task, ErrPanic)
		}
	}()
	work()
	return nil
}

// Try is [Catch] for work that has an error of its own.
func Try(logger *slog.Logger, task string, work func() error) (err error) {
	panicked := Catch(logger, task, func() { err = work() })
	return cmp.Or(panicked, err)
}

// Each runs work for all items at once, and returns their errors and panics joined.
func Each[T any](logger *slog.Logger, task string, items []T, work func(T) error) error {
	errs := make([]error, len(items))
	var all sync.WaitGroup
	for i, item := range items {
		all.Go(func() { errs[i] = Try(logger, task, func() error { return work(item) }) })
	}
	all.Wait()
	return errors.Join(errs...)
}

// Restart is for work that must last. After each panic it calls repair, pauses,
// and runs work again. It returns when work does, or when ctx ends in a pause.
func Restart(ctx context.Context, logger *slog.Logger, task string, work func(), repair func(error)) {
	for err := Catch(logger, task, work); err != nil; err = Catch(logger, task, work) {
		repair(err)
		select {
		case <-ctx.Done():
			return
		case <-time.After(restartDelay):
		}
	}
}
