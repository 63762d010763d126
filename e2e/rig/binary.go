package rig

import (
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/rogpeppe/go-internal/lockedfile"
)

// Root returns the path of a file of the repository, or of the repository itself.
func Root(elements ...string) string {
	_, file, _, _ := runtime.Caller(0)
	return filepath.Join(filepath.Dir(file), "..", "..", filepath.Join(elements...))
}

// Binary returns the path of authzen-pep, built from this tree. It has the race
// detector if the test does. Test packages share one copy.
func Binary(t testing.TB) string {
	t.Helper()
	path, err := built()
	Must(t, err)
	return path
}

var built = sync.OnceValues(func() (string, error) {
	path, args := Root("bin", "test", "authzen-pep"), []string{"build", "-buildvcs=false"}
	if info, ok := debug.ReadBuildInfo(); ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		path, args = Root("bin", "test-race", "authzen-pep"), append(args, "-race")
	}
	return build(path, "./cmd/authzen-pep", args...)
})

// build runs go with these arguments to write path, while no other test process does.
func build(path, source string, args ...string) (string, error) {
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return "", err
	}
	unlock, err := lockedfile.MutexAt(path + ".lock").Lock()
	if err != nil {
		return "", err
	}
	defer unlock()
	cmd := exec.Command("go", append(args, "-o", path, source)...)
	cmd.Dir = Root()
	if output, err := cmd.CombinedOutput(); err != nil {
		return "", fmt.Errorf("building %s: %w\n%s", source, err, output)
	}
	return path, listSources()
}

// listSources reads the tree's folders. Go's test cache notes what a test
// reads, and so will not reuse a result once the binary's source has changed.
func listSources() error {
	return filepath.WalkDir(Root(), func(path string, entry fs.DirEntry, err error) error {
		if err == nil && entry.IsDir() && path != Root() && (entry.Name() == "bin" || entry.Name()[0] == '.') {
			return fs.SkipDir
		}
		return err
	})
}

// Tool returns the path of a program that scripts/tool knows, which installs it if need be.
func Tool(t testing.TB, name string) string {
	t.Helper()
	var stderr strings.Builder
	tool := exec.Command(Root("scripts", "tool"), name)
	tool.Stderr = &stderr
	path, err := tool.Output()
	if err != nil {
		t.Fatalf("scripts/tool %s: %v\n%s", name, err, &stderr)
	}
	return strings.TrimSpace(string(path))
}

// InteropFile returns the path of one of the working group's interop files.
func InteropFile(t testing.TB, name string) string {
	t.Helper()
	path := filepath.Join(os.Getenv("INTEROP_DIR"), name)
	if _, err := os.Stat(path); err != nil {
		t.Fatalf("INTEROP_DIR must be the folder of the AuthZEN interop files: %v", err)
	}
	return path
}
