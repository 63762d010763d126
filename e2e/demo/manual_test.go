package demo_test

import (
	"io/fs"
	"os"
	"path"
	"strings"
	"testing"

	"github.com/authzen-pep/authzen-pep/e2e/rig"
)

// manual returns the text of each page below docs, by its path from the root.
func manual(t *testing.T) map[string]string {
	t.Helper()
	pages := map[string]string{}
	rig.Must(t, fs.WalkDir(os.DirFS(rig.Root()), "docs", func(name string, _ fs.DirEntry, err error) error {
		if path.Ext(name) == ".md" {
			pages[name] = rig.ReadFile(t, rig.Root(name))
		}
		return err
	}))
	if len(pages) == 0 {
		t.Fatal("the manual has no pages")
	}
	return pages
}

func TestTheREADMEListsEveryPage(t *testing.T) {
	t.Parallel()
	readme := rig.ReadFile(t, rig.Root("README.md"))
	for name := range manual(t) {
		if !strings.Contains(readme, "]("+name+")") {
			t.Errorf("the README does not link to %s", name)
		}
	}
}

// Words are counted as by wc -w.
func TestTheManualStaysShort(t *testing.T) {
	t.Parallel()
	const maxPageWords, maxWords, maxLines = 2_200, 34_000, 130
	total := 0
	for name, text := range manual(t) {
		words := len(strings.Fields(text))
		if words > maxPageWords {
			t.Errorf("%s has %d words, and a page may have %d", name, words, maxPageWords)
		}
		total += words
	}
	if total >= maxWords {
		t.Errorf("the manual has %d words, and must stay under %d", total, maxWords)
	}
	if lines := strings.Count(rig.ReadFile(t, rig.Root("README.md")), "\n"); lines >= maxLines {
		t.Errorf("the README has %d lines, and must stay under %d", lines, maxLines)
	}
}

// These pages show rules that no other test runs. Most are parts of a file, which the test completes.
func TestTheManualsRulesLoad(t *testing.T) {
	t.Parallel()
	for _, name := range []string{"concepts.md", "guides/cache.md", "guides/decisions.md", "reference/decision-log.md", "reference/rules.md"} {
		loaded := 0
		for _, block := range codeBlock.FindAllStringSubmatch(rig.ReadFile(t, rig.Root("docs", name)), -1) {
			if block[1] != "yaml" {
				continue
			}
			rules := block[2]
			for key, value := range map[string]string{
				"version":  "1",
				"identity": "[{jwt: {issuer: 'https://idp.example.com', audiences: [docs]}}]",
				"rules":    "[{match: {path: /}}]",
			} {
				if !strings.Contains("\n"+rules, "\n"+key+":") {
					rules += key + ": " + value + "\n"
				}
			}
			if result := rig.Run(t, "check", "--rules", rig.WriteFile(t, t.TempDir(), "rules.yaml", rules)); result.Exit != 0 {
				t.Errorf("%s has rules that do not load:\n%s%s%s", name, block[2], result.Stdout, result.Stderr)
			}
			loaded++
		}
		if loaded == 0 {
			t.Errorf("%s shows no rules", name)
		}
	}
}
