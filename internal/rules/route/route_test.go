package route

import (
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"unicode/utf8"
)

func pathOf(text string) Path {
	if text == "/" {
		return Path{}
	}
	trimmed, slash := strings.CutSuffix(text, "/")
	return Path{Segments: strings.Split(trimmed[1:], "/"), TrailingSlash: slash}
}

func TestParameters(t *testing.T) {
	strict, lenient := Leniency{}, Leniency{Case: true, Slash: true}
	for _, c := range []struct {
		template, path string
		leniency       Leniency
		want           string // the parameters, joined by "|"; "-" for no match
	}{
		{"/", "/", strict, ""},
		{"/a/{id}", "/a/7", strict, "7"},
		{"/a/{id}", "/a/", lenient, "-"},
		{"/a/{id}", "/a/7/", strict, "-"},
		{"/a/{id}/", "/A/Xy", lenient, "Xy"},
		{"/{id}.json", "/a.b.json", strict, "a.b"},
		{"/{id}.json", "/.json", strict, "-"},
		{"/{id}.json", "/a.JSON", strict, "-"},
		{"/{name}:cancel", "/Job:CANCEL", lenient, "Job"},
		{"/{a}.{b}", "/x.y.z", strict, "x.y|z"},
		{"/{a}.{b}", "/x.y.", strict, "x|y."},
		{"/{a}.{b}", "/.y", strict, "-"},
		{"/v{a}-{b}.tgz", "/v1-é.tgz", strict, "1|é"},
		{"/admin{x}", "/ADMıNİé", lenient, "İé"},
		{"/a/{rest...}", "/a", strict, ""},
		{"/a/{rest...}", "/a/b/c/", strict, "b/c/"},
		{"/a/{rest...}", "/a/b/c/", lenient, "b/c"},
		{"/a/{rest...}", "/ab", strict, "-"},
		{"/%7Ba%7D/b%20c", "/{a}/b c", strict, ""},
	} {
		p, err := Parse(c.template)
		if err != nil {
			t.Fatal(err)
		}
		got := "-"
		if path := pathOf(c.path); p.Matches(path, c.leniency) {
			values := p.Names()
			for i, name := range values {
				values[i], _ = p.Parameter(path, c.leniency, name)
			}
			got = strings.Join(values, "|")
		}
		if got != c.want {
			t.Errorf("%s on %s with %+v gives %q; want %q", c.template, c.path, c.leniency, got, c.want)
		}
	}
}

func TestBadTemplates(t *testing.T) {
	for template, want := range map[string]string{
		"a": "start with", "/a?b": "match.query", "/{a": "do not pair", "/a}": "do not pair", "/{}": "no name", "/{a}{b}": "nothing between",
		"/{a...}/b": "very end", "/{a...}/": "very end", "/x{a...}": "whole segment", "/{a}/{a}": "same name", "/100%": "bad escape",
	} {
		if _, err := Parse(template); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v; want %s", template, err, want)
		}
	}
}

func TestTheTreeFindsWhatAScanFinds(t *testing.T) {
	random := rand.New(rand.NewPCG(2, 2))
	join := func(parts ...string) string {
		var text string
		for i := range 1 + random.IntN(3) {
			text += "/" + strings.ReplaceAll(parts[random.IntN(len(parts))], "N", string(rune('n'+i)))
		}
		return text
	}
	var (
		tree     Tree[*Pattern]
		patterns []*Pattern
	)
	for len(patterns) < 300 {
		if p, err := Parse(join("a", "B", "", "{N}", "{N}.b", "a{N}", "A{N}.B", "{N}.{xN}", "{N...}")); err == nil {
			tree.Add(p, p)
			patterns = append(patterns, p)
		}
	}
	matched := 0
	for range 500 {
		path := pathOf(join("a", "A", "b", "a.b", "ax.B", "x.y", ".b", ""))
		found := slices.Concat(tree.Find(nil, path.Segments)...)
		for _, p := range patterns {
			if !p.Matches(path, Leniency{Case: true, Slash: true}) {
				continue
			}
			if matched++; !slices.Contains(found, p) {
				t.Fatalf("the tree does not find %s for %v", p.Shape(Leniency{}), path)
			}
		}
	}
	if matched < 1000 {
		t.Errorf("only %d matches were tried", matched)
	}
}

func FuzzPattern(f *testing.F) {
	f.Add("/a/{id}.{ext}/{rest...}", "/A/x.é/b/")
	f.Add("/İ{a}ſ{b}", "/iKSı")
	f.Fuzz(func(t *testing.T, template, text string) {
		p, err := Parse(template)
		if err != nil || !strings.HasPrefix(text, "/") || !utf8.ValidString(text) {
			return
		}
		path, lenient := pathOf(text), Leniency{Case: true, Slash: true}
		if !p.Matches(path, lenient) {
			if p.Matches(path, Leniency{}) {
				t.Errorf("%q matches %q only when strict", template, text)
			}
			return
		}
		for _, name := range p.Names() {
			if value, found := p.Parameter(path, lenient, name); !found || !strings.Contains(text, value) {
				t.Errorf("%q on %q: %s is %q", template, text, name, value)
			}
		}
	})
}
