// Package keyfile reads key_file, which names one file, or a list of them while keys are rotated.
package keyfile

import (
	"log/slog"
	"slices"

	"github.com/authzen-pep/authzen-pep/config"
	"github.com/authzen-pep/authzen-pep/internal/lib/watched"
)

// Watch returns what parse makes of the files that a required node names, in
// their order. It returns nil only if a problem has been recorded.
func Watch[T any](n config.Node, logger *slog.Logger, parse func(contents ...[]byte) (T, error)) *watched.Value[T] {
	files := []config.Node{n}
	if n.IsList() {
		files = n.Required().Items()
	}
	var paths []string
	for _, file := range files {
		paths = append(paths, file.Required().Path())
	}
	if len(paths) == 0 || slices.Contains(paths, "") {
		return nil
	}
	keys, err := watched.Files(logger, parse, paths...)
	if err != nil {
		n.Errorf("key_file cannot be used: %v", err)
	}
	return keys
}
