package compat_test

import (
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"go.yaml.in/yaml/v4"

	"github.com/authzen-pep/authzen-pep/e2e/rig"
)

// TestLayout holds the table of docs/reference/architecture.md to the folders that there
// are, and depguard's rules to the order of that table.
func TestLayout(t *testing.T) {
	_, page, _ := strings.Cut(rig.ReadFile(t, rig.Root("docs", "reference", "architecture.md")), "## Folders")
	page, _, _ = strings.Cut(page, "\n## ")
	var table []string
	for _, match := range regexp.MustCompile("(?m)^\\| \\**`([\\w/]+)`").FindAllStringSubmatch(page, -1) {
		table = append(table, match[1])
	}

	internal, err := fs.Glob(os.DirFS(rig.Root()), "internal/[a-z]*")
	rig.Must(t, err)
	for _, folder := range slices.Concat(internal, publicPackages, table) {
		if _, err := os.Stat(rig.Root(folder)); err != nil || !slices.Contains(table, folder) {
			t.Fatalf("%s must both exist and be in the table", folder)
		}
	}

	var lint struct {
		Linters struct {
			Settings struct {
				Depguard struct {
					Rules map[string]struct{ Files, Allow []string }
				}
			}
		}
	}
	rig.Must(t, yaml.Unmarshal([]byte(rig.ReadFile(t, rig.Root(".golangci.yml"))), &lint))
	ordered := table[slices.Index(table, "internal/cli") : slices.Index(table, "internal/lib")+1]
	for i, folder := range ordered {
		rule := lint.Linters.Settings.Depguard.Rules[filepath.Base(folder)]
		if !slices.Contains(rule.Files, "${base-path}/"+folder+"/**") {
			t.Errorf("depguard has no rule for %s", folder)
		}
		for _, allowed := range rule.Allow {
			if !slices.ContainsFunc(ordered[i:], func(below string) bool { return strings.HasPrefix(allowed+"/", module+below+"/") }) {
				t.Errorf("%s may import %s, which is not below it", folder, allowed)
			}
		}
	}
}
