package pdp

import (
	"regexp"
	"strings"
	"testing"

	"github.com/authzen-pep/authzen-pep/e2e/rig"
)

// The page's blocks are commands, each followed by what it prints.
func TestThePDPPage(t *testing.T) {
	t.Parallel()
	files := codeBlocks(rig.ReadFile(t, rig.Root("docs", "reference", "cedar.md")))
	pdp := rig.CedarPDP(t, files[0], files[1])
	blocks := codeBlocks(strings.ReplaceAll(rig.ReadFile(t, rig.Root("docs", "guides", "pdp.md")), "http://127.0.0.1:8181", pdp.URL))
	if len(blocks) == 0 || len(blocks)%2 != 0 {
		t.Fatalf("the page has %d blocks", len(blocks))
	}
	for i := 0; i < len(blocks); i += 2 {
		shell := startShell(t, t.TempDir(), blocks[i])
		shell.Wait() // a denial exits with 1
		equal(t, blocks[i], shell.Stdout()+shell.Stderr(), blocks[i+1])
	}
}

func TestTheConformanceTableNamesRealTests(t *testing.T) {
	t.Parallel()
	link := regexp.MustCompile(`\[(\w+)\]\(\.\./\.\./([^)]+_test\.go)\)`)
	rows := 0
	for line := range strings.Lines(rig.ReadFile(t, rig.Root("docs", "reference", "conformance.md"))) {
		cells := strings.Split(line, "|")
		if len(cells) != 6 || strings.HasPrefix(line, "| Text") || strings.HasPrefix(line, "|-") {
			continue
		}
		rows++
		links := link.FindAllStringSubmatch(cells[4], -1)
		if len(links) != strings.Count(cells[4], "[") || len(links) == 0 && !strings.Contains(cells[4], "Not done") {
			t.Errorf("a row needs links to tests, or the words Not done: %s", line)
		}
		for _, match := range links {
			if source := rig.ReadFile(t, rig.Root(match[2])); !strings.Contains(source, "\nfunc "+match[1]+"(t *testing.T)") {
				t.Errorf("%s has no test %s", match[2], match[1])
			}
		}
	}
	if rows == 0 {
		t.Error("the page has no table")
	}
}
