// Package compat_test holds each release to what earlier ones promised: their
// names keep working, and the files that users stored with them still open.
package compat_test

import (
	"flag"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/authzen-pep/authzen-pep/e2e/rig"
)

var update = flag.Bool("update", false, "add new names to testdata/names.txt")

const namesFile = "testdata/names.txt"

// TestNames fails if a promised name is gone or has changed, and if a new one is
// not yet listed. Lines are only ever added to the list.
func TestNames(t *testing.T) {
	today := slices.Concat(goNames(t), commandNames(t, nil),
		documented(t, "reference/settings.md", "variable", "(?m)^\\| `(PEP_\\w+)` \\|"),
		documented(t, "reference/settings.md", "route", "(?m)^\\| `((?:GET |POST |DELETE )?/\\S+)` \\|"),
		documented(t, "reference/metrics.md", "metric", "(?m)^\\| `(\\w+)` \\|((?: `\\w+`,?)*) \\|", "## Metrics"))
	promised := strings.FieldsFunc(rig.ReadFile(t, namesFile), func(r rune) bool { return r == '\n' || r == '\r' })
	for _, name := range promised {
		if !slices.Contains(today, name) {
			t.Errorf("incompatible change: %s", name)
		}
	}
	for _, name := range today {
		if !slices.Contains(promised, name) {
			if promised = append(promised, name); !*update {
				t.Errorf("new, and a promise for good; run `make generate` if it is meant: %s", name)
			}
		}
	}
	if *update {
		slices.Sort(promised)
		if err := os.WriteFile(namesFile, []byte(strings.Join(promised, "\n")+"\n"), 0o644); err != nil {
			t.Fatal(err)
		}
	}
}

var (
	commandLine = regexp.MustCompile(`(?m)^  ([a-z][\w-]*)  *\S`)
	flagLine    = regexp.MustCompile(`(?m)^ +(?:(-\w), )?(--[\w-]+)`)
)

// commandNames lists a command's flags, and all that is below it, as its help does.
func commandNames(t *testing.T, words []string) (names []string) {
	_, help, _ := strings.Cut(rig.Run(t, append(slices.Clone(words), "--help")...).OK(t), "Usage:")
	command := strings.Join(append([]string{"command authzen-pep"}, words...), " ")
	for section := range strings.SplitSeq(help, "\n\n") {
		switch title, _, _ := strings.Cut(section, "\n"); {
		case strings.HasSuffix(title, "Flags:"):
			for _, match := range flagLine.FindAllStringSubmatch(section, -1) {
				for _, spelling := range slices.DeleteFunc(match[1:], func(s string) bool { return s == "" }) {
					names = append(names, command+" "+spelling)
				}
			}
		case strings.HasSuffix(title, ":") && title != "Examples:" && title != "Aliases:":
			for _, match := range commandLine.FindAllStringSubmatch(section, -1) {
				names = append(names, commandNames(t, append(slices.Clone(words), match[1]))...)
			}
		}
	}
	return names
}

// documented lists the names in a page's tables, which other tests hold to the program.
func documented(t *testing.T, page, kind, row string, sections ...string) (names []string) {
	text := rig.ReadFile(t, rig.Root("docs", page))
	for _, heading := range sections {
		_, text, _ = strings.Cut(text, heading)
		text, _, _ = strings.Cut(text, "\n## ")
	}
	for _, match := range regexp.MustCompile(row).FindAllStringSubmatch(text, -1) {
		names = append(names, kind+" "+strings.ReplaceAll(strings.Join(match[1:], ""), "`", ""))
	}
	return names
}
