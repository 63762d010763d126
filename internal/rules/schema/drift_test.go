package schema

import (
	"flag"
	"fmt"
	"maps"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/go-json-experiment/json"
	"github.com/google/go-cmp/cmp"

	"github.com/authzen-pep/authzen-pep/e2e/rig"
	"github.com/authzen-pep/authzen-pep/internal/apps"
)

var update = flag.Bool("update", false, "write the generated files")

func wantFile(t *testing.T, path string, generate func(old string) string) {
	t.Helper()
	old, _ := os.ReadFile(path)
	want := generate(string(old))
	if *update {
		if err := os.WriteFile(path, []byte(want), 0o644); err != nil {
			t.Fatal(err)
		}
	} else if diff := cmp.Diff(string(old), want); diff != "" {
		t.Errorf("%s has drifted; run 'make generate':\n%s", path, diff)
	}
}

func TestGeneratedFilesAreCurrent(t *testing.T) {
	text, err := JSON()
	if err != nil {
		t.Fatal(err)
	}
	wantFile(t, rig.Root("docs", "rules.schema.json"), func(string) string { return string(text) })
	wantFile(t, rig.Root("docs", "reference", "rules.md"), func(page string) string {
		for name, table := range Tables() {
			marker := "<!-- generated: " + name + " -->\n\n"
			old := regexp.MustCompile(marker + `(\|.*\n)*`).FindString(page)
			if old == "" {
				t.Errorf("the reference lacks %q", marker)
			}
			page = strings.Replace(page, old, marker+table, 1)
		}
		return page
	})
}

func TestTheSchemaNamesPagesByTheirPathsInTheProject(t *testing.T) {
	text, err := JSON()
	if err != nil {
		t.Fatal(err)
	}
	if found := link.Find(text); found != nil {
		t.Errorf("an editor cannot follow %s", found)
	}
	pages := regexp.MustCompile(`[\w./-]+\.md`).FindAllString(string(text), -1)
	if len(pages) == 0 {
		t.Error("the schema names no page")
	}
	for _, page := range pages {
		if _, err := os.Stat(rig.Root(page)); err != nil {
			t.Error(err)
		}
	}
}

// nonsense is far from every key and choice, so the loader lists them all.
const nonsense = "qqqqqqqqqqqq"

// offered returns what the loader expects in place of the nonsense in a file.
func offered(t *testing.T, document any) []string {
	t.Helper()
	text, err := json.Marshal(document)
	if err != nil {
		t.Fatal(err)
	}
	_, err = apps.Load(rig.WriteFile(t, t.TempDir(), "rules.json", string(text)), apps.Options{})
	found := regexp.MustCompile(nonsense + `"; expected one of: (.*)`).FindStringSubmatch(fmt.Sprint(err))
	if found == nil {
		t.Errorf("%s gives no list of choices: %v", text, err)
		return nil
	}
	return slices.Sorted(strings.SplitSeq(found[1], ", "))
}

// probe compares the keys and choices of v, and of all below it, with the
// loader's. place makes the file that has a given value where v stands.
func probe(t *testing.T, path string, v value, place func(any) any) {
	t.Helper()
	var stated, got []string
	if len(v.keys) > 0 {
		stated, got = slices.Sorted(maps.Keys(v.Properties)), offered(t, place(map[string]any{nonsense: 1}))
	} else if len(v.Enum) > 0 && !strings.HasSuffix(path, ".version") && !strings.HasSuffix(path, ".audiences") {
		stated, got = slices.Sorted(strings.FieldsSeq(strings.Trim(fmt.Sprint(v.Enum), "[]"))), offered(t, place(nonsense))
	}
	if !slices.Equal(stated, got) {
		t.Errorf("%s: the schema has %v, and the loader %v", path, stated, got)
	}
	for _, k := range v.keys {
		probe(t, path+"."+k.name, k.value, func(x any) any { return place(map[string]any{k.name: x}) })
	}
	for _, choice := range v.AnyOf {
		probe(t, path, choice, place)
	}
	if v.Items != nil {
		probe(t, path+"[]", *v.Items, func(x any) any { return place([]any{x}) })
	}
	if member, open := v.Additional.(value); open {
		probe(t, path+".*", member, func(x any) any { return place(map[string]any{"name": x}) })
	}
}

func TestTheSchemaHasTheKeysAndChoicesOfTheLoader(t *testing.T) {
	probe(t, "", file, func(x any) any { return x })
}

func TestTheManualNamesEveryKey(t *testing.T) {
	var manual string
	for _, name := range []string{
		"reference/rules.md", "reference/identity.md", "reference/requests.md", "reference/frameworks.md", "reference/decision-log.md",
		"guides/cache.md", "guides/decisions.md", "guides/filtering.md", "guides/mcp.md",
		"guides/app-token.md", "guides/login.md", "guides/lookups.md", "guides/revocation.md",
	} {
		manual += rig.ReadFile(t, rig.Root("docs", name))
	}
	var visit func(v value)
	visit = func(v value) {
		for _, k := range v.keys {
			if !regexp.MustCompile("[`{. ]" + regexp.QuoteMeta(k.name) + "[`:]").MatchString(manual) {
				t.Errorf("no page names the key %s", k.name)
			}
			visit(k.value)
		}
		for _, choice := range v.AnyOf {
			visit(choice)
		}
		if v.Items != nil {
			visit(*v.Items)
		}
	}
	visit(file)
}
