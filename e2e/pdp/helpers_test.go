// Package pdp tests the built binary against PDPs: the server, the commands ask
// and search, the working group's interop cases, and the recipes for real PDPs.
package pdp

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/authzen-pep/authzen-pep/e2e/rig"
	"github.com/authzen-pep/authzen-pep/internal/lib/canon"
	"github.com/authzen-pep/authzen-pep/internal/sandbox/child"
)

func equal(t testing.TB, what string, got, want any) {
	t.Helper()
	if diff := cmp.Diff(want, got); diff != "" {
		t.Errorf("%s (-want +got):\n%s", what, diff)
	}
}

func contains(t testing.TB, text, want string) {
	t.Helper()
	if !strings.Contains(text, want) {
		t.Errorf("got %q, want it to hold %q", text, want)
	}
}

func must[T any](value T, err error) func(testing.TB) T {
	return func(t testing.TB) T {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
		return value
	}
}

func decode(t testing.TB, text string) any { return must(canon.Decode([]byte(text)))(t) }

func encode(t testing.TB, value any) string { return string(must(canon.Append(nil, value))(t)) }

// startShell runs a script of the manual in dir. Its PATH has authzen-pep and these tools.
func startShell(t *testing.T, dir, script string, tools ...string) *child.Process {
	t.Helper()
	bin := t.TempDir()
	equal(t, "error", os.Symlink(rig.Binary(t), filepath.Join(bin, "authzen-pep")), nil)
	for _, tool := range tools {
		equal(t, "error", os.Symlink(rig.Tool(t, tool), filepath.Join(bin, tool)), nil)
	}
	cmd := exec.Command("bash", "-euo", "pipefail", "-c", script)
	cmd.Dir = dir
	cmd.Env = child.Environ(rig.Env{"PATH": bin + string(os.PathListSeparator) + os.Getenv("PATH"), "PEP_PDP_TIMEOUT": "1m"})
	return rig.Spawn(t, cmd)
}

// codeBlocks returns the text of a page's fenced blocks.
func codeBlocks(page string) (blocks []string) {
	for _, match := range regexp.MustCompile("(?s)```\\w+\n(.*?)```").FindAllStringSubmatch(page, -1) {
		blocks = append(blocks, match[1])
	}
	return blocks
}
