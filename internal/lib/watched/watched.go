// Package watched keeps a value in step with the files that it is made from,
// such as a secret, a certificate or a key set.
package watched

import (
	"bytes"
	"cmp"
	"errors"
	"log/slog"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"time"
)

// interval is how long a change may go unnoticed.
const interval = time.Second

var errEmpty = errors.New("the file is empty")

// Value is made anew when its files change. It has no goroutine: one caller of
// Get in each interval reads the files. It compares their content, since
// neither times nor events are reliable across a swap of symbolic links.
type Value[T any] struct {
	logger *slog.Logger
	paths  []string
	parse  func(contents ...[]byte) (T, error)
	state  atomic.Pointer[state[T]]
}

type state[T any] struct {
	value    T
	contents [][]byte // as last read, even if they could not be parsed
	read     time.Time
}

// Files returns the value that parse makes of the files' contents. A later
// version that cannot be used is reported to logger, or to the default one if it is nil.
func Files[T any](logger *slog.Logger, parse func(contents ...[]byte) (T, error), paths ...string) (*Value[T], error) {
	contents, err := readAll(paths)
	if err != nil {
		return nil, err
	}
	value, err := parse(contents...)
	if err != nil {
		return nil, err
	}
	v := &Value[T]{logger: logger, paths: paths, parse: parse}
	v.state.Store(&state[T]{value, contents, time.Now()})
	return v, nil
}

// Text returns a file's text, without a byte order mark or outer white space.
func Text(logger *slog.Logger, path string) (*Value[string], error) {
	return Files(logger, func(contents ...[]byte) (string, error) {
		text := strings.TrimSpace(strings.TrimPrefix(string(contents[0]), "\uFEFF"))
		if text == "" {
			return "", &os.PathError{Op: "read", Path: path, Err: errEmpty}
		}
		return text, nil
	}, path)
}

// Get returns the latest value that could be made. Files that are missing or
// half written leave the last good one in force.
func (v *Value[T]) Get() T {
	old := v.state.Load()
	if time.Since(old.read) < interval {
		return old.value
	}
	claimed := &state[T]{old.value, old.contents, time.Now()}
	if !v.state.CompareAndSwap(old, claimed) {
		return old.value
	}
	contents, err := readAll(v.paths)
	if slices.EqualFunc(contents, old.contents, bytes.Equal) {
		return old.value
	}
	var value T
	if err == nil {
		value, err = v.parse(contents...)
	}
	if err != nil {
		cmp.Or(v.logger, slog.Default()).Warn("a changed file cannot be used; its last good version stays in force", "files", v.paths, "error", err)
		value = old.value
	}
	v.state.Store(&state[T]{value, contents, claimed.read})
	return value
}

func readAll(paths []string) ([][]byte, error) {
	contents := make([][]byte, len(paths))
	for i, path := range paths {
		var err error
		if contents[i], err = os.ReadFile(path); err != nil {
			return nil, err
		}
	}
	return contents, nil
}
