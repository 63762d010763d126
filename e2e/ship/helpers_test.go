//go:build extended

// Package ship_test builds what a release holds, installs it as a user would, and runs it.
// Every build has CGO_ENABLED=0 and -trimpath, so that each architecture is compiled once.
package ship_test

import (
	"errors"
	"io/fs"
	"net/http"
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/authzen-pep/authzen-pep/e2e/rig"
	"github.com/authzen-pep/authzen-pep/internal/sandbox/child"
)

// shell runs programs in a folder, with more variables.
type shell struct {
	dir string
	env rig.Env
}

func (s shell) command(args ...string) *exec.Cmd {
	cmd := exec.Command(args[0], args[1:]...)
	cmd.Dir, cmd.Env = s.dir, child.Environ(s.env)
	return cmd
}

// run fails the test unless the program succeeds, and returns its standard output, trimmed.
func (s shell) run(t *testing.T, args ...string) string {
	t.Helper()
	process, err := child.Start(s.command(args...))
	rig.Must(t, err)
	if code := process.Wait(); code != 0 {
		t.Fatalf("%q: exit code %d\n%s\n%s", args, code, process.Stdout(), process.Stderr())
	}
	return strings.TrimSpace(process.Stdout())
}

// freshClone commits the tree's files as they are now, whatever kind of checkout
// it is, to a new repository without tags or remote.
func freshClone(t *testing.T) (clone shell, commit string) {
	t.Helper()
	clone = shell{t.TempDir(), rig.Env{"GIT_CONFIG_GLOBAL": os.DevNull, "GIT_CONFIG_NOSYSTEM": "1"}}
	names := shell{dir: rig.Root()}.run(t, "git", "ls-files", "-z", "--cached", "--others", "--exclude-standard")
	for name := range strings.SplitSeq(strings.TrimSuffix(names, "\x00"), "\x00") {
		info, err := os.Stat(rig.Root(name))
		if errors.Is(err, fs.ErrNotExist) { // deleted since the last commit
			continue
		}
		rig.Must(t, err)
		rig.Must(t, os.Chmod(rig.WriteFile(t, clone.dir, name, rig.ReadFile(t, rig.Root(name))), info.Mode()))
	}
	clone.run(t, "git", "init", "--quiet")
	clone.run(t, "git", "add", "--all")
	clone.run(t, "git", "-c", "user.name=test", "-c", "user.email=test@example.com", "commit", "--quiet", "--message", "Test")
	return clone, clone.run(t, "git", "rev-parse", "HEAD")
}

func contains(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("%q is missing from:\n%s", part, text)
		}
	}
}

// lastOfTheDemo is what `demo` prints for its last request.
const lastOfTheDemo = "403 Forbidden: Only its owner may delete a document."

// guard waits for a `serve` that was started on free ports, and puts it and Envoy in front of an app.
// env must give `proxy-config` the same rules.
func guard(t *testing.T, serve *exec.Cmd, env rig.Env) rig.Client {
	t.Helper()
	process := rig.Spawn(t, serve)
	bound, err := process.Listening(t.Context())
	rig.Must(t, err)
	rig.Eventually(t, "readiness", func() bool {
		return rig.Client{Addr: bound["admin"]}.Get(t, "/readyz").Status == http.StatusOK
	})
	app := rig.NewApp(t)
	server := &rig.Server{Process: process, GRPC: bound["grpc"], Env: env}
	return rig.Client{Addr: server.Front(t, app.Addr, rig.EnvoyOptions{}).Listeners[0], App: app}
}

// serveEnv is for a `serve` in a test.
func serveEnv(pdpURL string) rig.Env {
	return rig.Env{"PEP_PDP_URL": pdpURL, "PEP_PDP_TIMEOUT": "20s", "PEP_GRPC_ADDR": "127.0.0.1:0", "PEP_ADMIN_ADDR": "127.0.0.1:0"}
}
