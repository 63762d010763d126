package framework

import (
	"flag"
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
)

var update = flag.Bool("update", false, "write the table of frameworks into the manual")

const page, marker = "../../../docs/reference/frameworks.md", "<!-- generated: frameworks -->\n\n"

func TestGeneratedTableIsCurrent(t *testing.T) {
	text, err := os.ReadFile(page)
	if err != nil {
		t.Fatal(err)
	}
	old := regexp.MustCompile(marker + `(\|.*\n)*`).FindString(string(text))
	want := marker + "| `framework` | Run against | Defaults | Unsafe | Forms on | Also |\n|---|---|---|---|---|---|\n"
	for _, f := range table {
		want += fmt.Sprintf("| `%s` | %s | %s | %s | %s | %s |\n", f.Name, f.Tested, defaults(f), unsafe(f), formMethods(f), traits(f))
	}
	if *update && old != "" {
		if err := os.WriteFile(page, []byte(strings.Replace(string(text), old, want, 1)), 0o644); err != nil {
			t.Fatal(err)
		}
	} else if old != want {
		t.Errorf("the table of frameworks has drifted; run 'make generate' to get\n%s", want)
	}
}

func (s Setting) code() string { return "`" + s.Key + ": " + s.Value + "`" }

func defaults(f Framework) string {
	var all []string
	for _, s := range f.Settings {
		all = append(all, s.code())
	}
	return strings.Join(all, ", ")
}

func unsafe(f Framework) string {
	var all []string
	for _, h := range f.Unsafe {
		all = append(all, h.code())
	}
	if f.Hazard(followOverride.Key, followOverride.Value) != "" {
		all = append(all, followOverride.code())
	}
	return strings.Join(all, ", ")
}

func formMethods(f Framework) string {
	text := strings.Join(f.FormMethods, ", ")
	if !slices.Equal(f.FormMethods, f.MultipartMethods) {
		text += "; multipart on " + strings.Join(f.MultipartMethods, ", ")
	}
	return text
}

// traits words what the framework does, in the terms that the manual explains.
func traits(f Framework) string {
	var all, places []string
	add := func(list *[]string, holds bool, text string) {
		if holds {
			*list = append(*list, text)
		}
	}
	add(&places, f.Overrides&InHeader != 0, "header")
	add(&places, f.Overrides&InQuery != 0, "query")
	add(&places, f.Overrides&InForm != 0, "form")
	add(&places, f.Overrides&InJSON != 0, "JSON")
	add(&all, f.FormatSuffix, "suffixes")
	add(&all, f.Scripts, "scripts")
	add(&all, f.RawLiterals, "raw routes")
	add(&all, f.Overrides != 0, "overrides ("+strings.Join(places, ", ")+")")
	add(&all, f.JSONTypes != nil, "merged JSON")
	add(&all, f.FromCookies, "merged cookies")
	add(&all, f.FromHeaders, "bound headers")
	add(&all, f.FormWins, "form over path")
	add(&all, f.BadFormDropsAll, "all or nothing")
	add(&all, f.AnyCase, "names in any case")
	add(&all, f.JoinsRepeats, "joined repeats")
	add(&all, f.SplitsLists, "split lists")
	add(&all, f.Trims, "trimmed values")
	add(&all, f.QueryCharset, "query charset")
	add(&all, f.Untyped, "untyped forms")
	add(&all, f.NeedsLength, "no chunked forms")
	add(&all, f.Gzip, "gzip forms")
	add(&all, f.FormCharset, "form charsets")
	add(&all, f.MaxParts > 0, fmt.Sprintf("at most %d parts", f.MaxParts))
	add(&all, f.Unescapes, "decoded cookies")
	add(&all, f.KeepsQuotes, "cookies with their quotes")
	add(&all, f.Strict, "strict cookies")
	return strings.Join(all, "; ")
}
