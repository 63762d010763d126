package apps

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// listFiles returns path, or the rules files in it if it is a folder.
func listFiles(path string) ([]string, error) {
	info, err := os.Stat(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("there are no rules at %s; name them with PEP_RULES or --rules, or write some with 'authzen-pep init'", path)
	}
	if err != nil {
		return nil, err
	}
	if !info.IsDir() {
		return []string{path}, nil
	}
	entries, err := os.ReadDir(path)
	if err != nil {
		return nil, err
	}
	var files []string
	for _, entry := range entries {
		name := filepath.Join(path, entry.Name())
		if strings.HasPrefix(entry.Name(), ".") || entry.Name() == "rules.schema.json" ||
			!slices.Contains([]string{".yaml", ".yml", ".json"}, strings.ToLower(filepath.Ext(name))) {
			continue
		}
		// Stat follows links. One that dangles is listed, and fails when it is read.
		if info, err := os.Stat(name); err != nil || !info.IsDir() {
			files = append(files, name)
		}
	}
	if len(files) == 0 {
		return nil, fmt.Errorf("the folder %s has no rules file (*.yaml, *.yml or *.json)", path)
	}
	return files, nil
}

// isCurrent reports whether the app's files still hold what it was made from.
func (a *App) isCurrent() bool {
	for name, want := range a.digests {
		if digest(name) != want {
			return false
		}
	}
	return true
}

func digest(name string) string {
	f, err := os.Open(name)
	if err != nil {
		return ""
	}
	defer f.Close()
	hash := sha256.New()
	if _, err := io.Copy(hash, f); err != nil {
		return ""
	}
	return fmt.Sprintf("%x", hash.Sum(nil))
}

// versionLength is how many hexadecimal digits name a version of the rules.
const versionLength = 12

// versionOf names the content of a rules file and of the files that it includes.
// Their paths play no part, so a copy has the same version. For a file that
// includes nothing, it is the start of what sha256sum prints.
func versionOf(digests map[string]string) string {
	joined := strings.Join(slices.Sorted(maps.Values(digests)), "")
	if len(digests) == 1 {
		return joined[:versionLength]
	}
	return fmt.Sprintf("%x", sha256.Sum256([]byte(joined)))[:versionLength]
}
