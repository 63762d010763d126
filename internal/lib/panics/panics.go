// Package panics turns a panic into an error. A panic that nothing recovers ends
// the whole process, so every goroutine that this program starts calls [Catch].
package panics

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"runtime/debug"
)

// ErrPanic is wrapped by the errors of [Catch]. It marks a fault in this
// program, which must never be taken for an outage of another service.
var ErrPanic = errors.New("panic; the program's log has the cause")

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
