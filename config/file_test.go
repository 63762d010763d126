package config_test

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
	"unicode/utf16"

	"github.com/google/go-cmp/cmp"

	"github.com/authzen-pep/authzen-pep/config"
)

func parseValue(name, text string) (any, error) {
	n, err := config.Parse(name, []byte(text))
	if err != nil {
		return nil, err
	}
	return n.Value(), n.Err()
}

func inUTF16(text string) string {
	var out []byte
	for _, unit := range utf16.Encode([]rune("\uFEFF" + text)) {
		out = append(out, byte(unit), byte(unit>>8))
	}
	return string(out)
}

func TestFilesAsPeopleSaveThemReadAlike(t *testing.T) {
	const (
		clean  = "a:\n  x: 1\n  y: é\nb:\n  x: 2\n  y: é\n"
		asJSON = "{\n\t\"a\": {\"x\": 1, \"y\": \"\\u00e9\"},\n\t\"b\": {\"x\": 2, \"y\": \"é\"}\n}\n"
	)
	want := map[string]any{"a": map[string]any{"x": json.Number("1"), "y": "é"}, "b": map[string]any{"x": json.Number("2"), "y": "é"}}
	for name, text := range map[string]string{
		"clean.yaml":       clean,
		"bom.yaml":         "\uFEFF" + clean,
		"crlf.yaml":        strings.ReplaceAll(clean, "\n", "\r\n"),
		"empty-lines.yaml": "\n\n" + strings.ReplaceAll(clean, "\n", " \n\n"),
		"utf16.yaml":       inUTF16(clean),
		"markers.yaml":     "---\n" + clean + "---\n",
		"merge.yaml":       "a: &base {x: 1, y: é}\nb: {x: 2, <<: *base}",
		"merge-list.yaml":  "a: &base {x: 1, y: é}\nb: {<<: [{x: 2}, *base]}",
		"tabs.json":        asJSON,
		"bom-crlf.json":    "\uFEFF" + strings.ReplaceAll(asJSON, "\n", "\r\n"),
		"json.yaml":        asJSON,
	} {
		got, err := parseValue(name, text)
		if diff := cmp.Diff(want, got); err != nil || diff != "" {
			t.Errorf("%s: %v\n%s", name, err, diff)
		}
	}
}

func TestScalarsKeepTheirText(t *testing.T) {
	got, err := parseValue("f.yaml", "[007, 0x1F, 1.10, no, 2026-01-02, '1', 1_000, .inf]")
	want := []any{"007", "0x1F", json.Number("1.10"), "no", "2026-01-02", "1", "1_000", ".inf"}
	if diff := cmp.Diff(want, got); err != nil || diff != "" {
		t.Errorf("%v\n%s", err, diff)
	}
}

func aliasBomb(first string, levels int) string {
	bomb := "a0: &a0 " + first + "\n"
	for i := 1; i <= levels; i++ {
		bomb += fmt.Sprintf("a%d: &a%d [%s]\n", i, i, strings.Repeat(fmt.Sprintf("*a%d, ", i-1), 9))
	}
	return bomb
}

func TestBadFilesGiveTheirPlaceAndCause(t *testing.T) {
	for _, c := range []struct{ name, text, want string }{
		{"f.yaml", "a: 1\nb: 2\na: 3", `f.yaml:3:1: repeated key "a"; it is also on line 1`},
		{"f.json", "{\"é\": 1,\n \"b\": 2, \"é\": 3}", `f.json:2:10: repeated key "é"`},
		{"f.json", "{\n  \"a\": 1,\n}", "f.json:2:9: invalid JSON"},
		{"f.json", `{"a": 1} x`, "f.json:1:10: invalid JSON: text after"},
		{"f.json", `{"a": [`, "invalid JSON"},
		{"f.json", strings.Repeat("[", 500), "nested more than 200"},
		{"f.yaml", strings.Repeat("[", 500) + strings.Repeat("]", 500), "nested more than 200"},
		{"f.yaml", "hosts:\n  - *.example.com", `put the value that starts with "*" in quotes`},
		{"f.yaml", "match: {path: /a/{id}}", "in quotes"},
		{"f.yaml", "a:\n\tb: 1", "indent with spaces"},
		{"f.yaml", "when: !has(x) && y", `put a value that starts with "!" in quotes`},
		{"f.yaml", "when: ! has(x)", `put a value that starts with "!" in quotes`},
		{"f.yaml", "a: 1\n---\nb: 2", "f.yaml:3:1: a second YAML document"},
		{"f.yaml", "a: caf\xe9", "f.yaml:1:7: the text is not UTF-8"},
		{"f.yaml", "a: &a [*a]", "inside its own anchor"},
		{"f.yaml", "a: {<<: 1}", "merges only maps"},
		{"f.yaml", "? [a]\n: b", "a key must be text"},
		{"f.yaml", aliasBomb("x", 12), "aliases expand this file"},
		{"f.yaml", aliasBomb(strings.Repeat("x", 1<<16), 4), "aliases expand this file"},
	} {
		if _, err := parseValue(c.name, c.text); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%.40q: got %v; want %s", c.text, err, c.want)
		}
	}
}

func TestEveryProblemIsReportedAtOnce(t *testing.T) {
	n, err := config.Parse("f.yaml", []byte("namr: x\nttl: 30\nnone: 0\nmode: shadoe\non: yes\nlist: a\nmap: [1]\nnil:\n"))
	if err != nil {
		t.Fatal(err)
	}
	n.Keys("name", "ttl", "none", "mode", "on", "list", "map", "nil")
	n.Get("name").Required()
	n.Get("mode").OneOf("enforce", "shadow")
	n.Get("on").Bool()
	n.Get("list").Texts()
	n.Get("map").Get("key").Required()
	n.Get("nil").Text()
	if bad, zero, absent := n.Get("ttl").Duration(1), n.Get("none").Duration(1), n.Get("absent").Duration(time.Hour); bad != 1 || zero != 0 || absent != time.Hour {
		t.Errorf("durations are %v, %v and %v", bad, zero, absent)
	}
	want := `f.yaml:1:1: name is required
f.yaml:1:1: unknown key "namr"; did you mean "name"?
f.yaml:2:6: ttl must be a duration such as 500ms, 30s or 5m, not "30"
f.yaml:4:7: mode cannot be "shadoe"; did you mean "shadow"?
f.yaml:5:5: on must be true or false, not "yes"
f.yaml:6:7: list must be a list, not "a"
f.yaml:7:6: map must be a map, not a list
f.yaml:8:5: nil must be text, not empty`
	if diff := cmp.Diff(want, fmt.Sprint(n.Err())); diff != "" {
		t.Error(diff)
	}
}

func TestIncludedFilesStartAtTheFolderAndShareProblems(t *testing.T) {
	dir := t.TempDir()
	if err := os.WriteFile(filepath.Join(dir, "part.json"), []byte(`{"a": []}`), 0o600); err != nil {
		t.Fatal(err)
	}
	n, err := config.Parse(filepath.Join(dir, "f.yaml"), []byte("good: part.json\nbad: missing.json"))
	if err != nil {
		t.Fatal(err)
	}
	n.Get("good").Include().Get("a").Text()
	n.Get("bad").Include().Get("a").Required()
	got := strings.ReplaceAll(fmt.Sprint(n.Err()), dir+"/", "")
	if want := "f.yaml:2:6: open missing.json: no such file or directory\npart.json:1:7: a must be text, not a list"; got != want {
		t.Errorf("got\n%s\nwant\n%s", got, want)
	}
	if files := n.Files(); len(files) != 3 || len(files[filepath.Join(dir, "part.json")]) != 64 {
		t.Errorf("files are %v", files)
	}
}

func TestAFileWithoutEndIsRefused(t *testing.T) {
	if _, err := config.ReadFile("/dev/zero"); err == nil || !strings.Contains(err.Error(), "larger than 32 MiB") {
		t.Errorf("got %v", err)
	}
}

func FuzzParse(f *testing.F) {
	for _, seed := range []string{"", "a: &x [1, {<<: *x}]", `{"a": [1, null]}`, "\xff\xfea\x00", "- ? a\n  : !!str b", aliasBomb("x", 3)} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		for _, name := range []string{"f.yaml", "f.json"} {
			if _, err := parseValue(name, text); err != nil && !strings.HasPrefix(err.Error(), name+":") {
				t.Errorf("an error without a place: %v", err)
			}
		}
	})
}
