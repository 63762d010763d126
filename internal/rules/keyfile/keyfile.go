// Package keyfile reads the files of keys, secrets and authorities that a rules file names.
package keyfile

import (
	"log/slog"
	"slices"

	"github.com/authzen-pep/authzen-pep/config"
	"github.com/authzen-pep/authzen-pep/internal/lib/certs"
	"github.com/authzen-pep/authzen-pep/internal/lib/watched"
)

// Watch returns what parse makes of the files of a required key_file, which names one, or
// a list of them while keys are rotated. It returns nil only if a problem has been recorded.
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

// Text returns the text in the file that a key of n names. It is nil if the key is
// absent, or if a problem has been recorded.
func Text(n config.Node, key string, logger *slog.Logger) *watched.Value[string] {
	file := n.Get(key)
	if !file.Exists() || file.Required().Path() == "" {
		return nil
	}
	text, err := watched.Text(logger, file.Path())
	if err != nil {
		file.Errorf("%s: %v", key, err)
	}
	return text
}

// CA returns the path in the ca_file of n, or "" if there is none that can be used.
func CA(n config.Node) string {
	file := n.Get("ca_file")
	if !file.Exists() || file.Required().Path() == "" {
		return ""
	}
	if _, err := certs.Authorities(nil, file.Path()); err != nil {
		file.Errorf("ca_file: %v", err)
		return ""
	}
	return file.Path()
}
