package expr

import (
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/authzen-pep/authzen-pep/config"
	"github.com/authzen-pep/authzen-pep/internal/lib/canon"
)

var errAmbiguous = errors.New("ambiguous")

// partlyAmbiguous is an Object whose member "bad" cannot be read, nor therefore the whole.
type partlyAmbiguous struct{}

func (partlyAmbiguous) Whole() (map[string]any, error) { return nil, errAmbiguous }

func (partlyAmbiguous) Field(name string) (any, bool, error) {
	if name == "bad" {
		return nil, false, errAmbiguous
	}
	return "fine", name == "good", nil
}

func sample(t testing.TB) Map {
	t.Helper()
	v, err := canon.Decode([]byte(`{"s": "a b/c", "n": 7, "one": 1.0, "half": 0.5, "null": null, "list": [1, null, "x"],
		"map": {"z": 1, "a": null}, "big": 9007199254740993, "huge": 123456789012345678901234567890,
		"fine": 0.1000000000000000000001}`))
	if err != nil {
		t.Fatal(err)
	}
	return Map{"v": v, "lazy": partlyAmbiguous{}, "lazies": []any{partlyAmbiguous{}}, "double": float64(1 << 53), "time": time.Unix(0, 0)}
}

func compileTemplate(t testing.TB, text string) (*Template, error) {
	t.Helper()
	n, err := config.Parse("t.yaml", []byte(text))
	if err != nil {
		t.Fatal(err)
	}
	scope := NewScope("v", "lazy", "lazies", "double", "time").WithFields("lazy", "good", "bad", "absent")
	return scope.Template(n), n.Err()
}

func mustCompile(t testing.TB, text string) *Template {
	t.Helper()
	template, err := compileTemplate(t, text)
	if err != nil {
		t.Fatal(err)
	}
	return template
}

func TestTemplatesGiveCanonicalJSON(t *testing.T) {
	for text, want := range map[string]string{
		`{b: $v.s, a: $v.n}`:                     `{"a":7,"b":"a b/c"}`,
		`{a: $$v.s, b: 007, c: a$b}`:             `{"a":"$v.s","b":"007","c":"a$b"}`,
		`{a: "$v.?no", b: $v.null, c: ~, d: 1}`:  `{"d":1}`,
		`["$v.?no.more", $v.one, $v.half]`:       `[1,0.5]`,
		`$v.list`:                                `[1,"x"]`,
		`$v.map`:                                 `{"z":1}`,
		`"${'k': v.n + 1, ?'o': v.?no}"`:         `{"k":8}`,
		`$v.s.urlEncode()`:                       `"a%20b%2Fc"`,
		`$v.s.trimPrefix('a ').trimSuffix('/c')`: `"b"`,
		`$v.s.split('/').reverse()`:              `["c","a b"]`,
		`$regex.extract(v.s, '/(.)')`:            `"c"`,
		`$base64.encode(bytes(v.s))`:             `"YSBiL2M="`,
		`$string(v.big)`:                         `"9007199254740993"`,
		`$v.half < 1`:                            `true`,
		`$time`:                                  `"1970-01-01T00:00:00Z"`,
		`$lazy.good + lazy.?absent.orValue('!')`: `"fine!"`,
		`$lazy.good == 'fine' && has(lazy.good)`: `true`,
		`$lazies.map(l, l.good)`:                 `["fine"]`,
		`$'good' in lazy`:                        `true`,
		`$lazy['go' + 'od']`:                     `"fine"`,
		`"$(v.n > 1 ? lazy : v).good"`:           `"fine"`,
		`$lazies.filter(l, has(l.good)).size()`:  `1`,
		`$v.?no`:                                 ``,
	} {
		got, err := mustCompile(t, text).AppendJSON(nil, sample(t))
		if err != nil || string(got) != want {
			t.Errorf("%s gives %s, %v; want %s", text, got, err, want)
		}
	}
}

func TestNumbersAreNeverRounded(t *testing.T) {
	for text, want := range map[string]string{
		`$v.n`: "7", `$v.one`: "1", `$v.big`: "9007199254740993", `$v.big + 2`: "9007199254740995",
		`$v.huge`: "123456789012345678901234567890", `007`: "007", `42`: "42",
	} {
		if got, err := mustCompile(t, text).Name(sample(t)); err != nil || got != want {
			t.Errorf("%s as a name is %q, %v; want %s", text, got, err, want)
		}
	}
	for _, text := range []string{`$double`, `$string(double)`, `$v.fine`, `$1 != v.huge`, `$0.0/0.0`} {
		if got, err := mustCompile(t, text).Name(sample(t)); !errors.Is(err, errRounded) {
			t.Errorf("%s as a name is %q, %v; want it refused", text, got, err)
		}
	}
	for _, text := range []string{`{a: $v.big}`, `[$v.huge]`, `$v`} {
		if got, err := mustCompile(t, text).AppendJSON(nil, sample(t)); !errors.Is(err, errRounded) {
			t.Errorf("%s as JSON is %s, %v; want it refused", text, got, err)
		}
	}
}

func TestNameIsTextOrAnInteger(t *testing.T) {
	for _, text := range []string{`$v.half`, `$v.list`, `$v.map`, `$true`, `$v.no`} {
		if got, err := mustCompile(t, text).Name(sample(t)); err == nil {
			t.Errorf("%s as a name is %q; want an error", text, got)
		}
	}
}

func TestAFailedReadIsNeverAbsorbed(t *testing.T) {
	for _, text := range []string{
		`$lazy.bad`, `$lazy.?bad`, `$lazy`, `$lazy.bad == 'x' || true`, `$has(lazy.bad) && false`, `$!('bad' in lazy)`,
		`$lazy.?bad.orValue('')`, `$size(lazy) == 0`, `$lazy.all(k, false)`, `$lazies.exists(l, l.bad == 'x' || true)`, `$[lazy]`,
	} {
		if got, err := mustCompile(t, text).Value(sample(t)); !errors.Is(err, errAmbiguous) {
			t.Errorf("%s gives %v, %v; want the object's error", text, got, err)
		}
	}
}

func TestCostIsLimited(t *testing.T) {
	_, err := mustCompile(t, `$lists.range(2000).map(a, lists.range(2000).size())`).Value(sample(t))
	if err == nil || !strings.Contains(err.Error(), "cost limit") {
		t.Errorf("got %v; want the cost limit", err)
	}
}

func TestOneSourceIsCompiledOnce(t *testing.T) {
	n, err := config.Parse("t.yaml", []byte("v + 1"))
	if err != nil {
		t.Fatal(err)
	}
	scope, compiled := NewScope("v"), make(chan *Expression)
	for range 8 {
		go func() { compiled <- scope.Expression(n) }()
	}
	first := <-compiled
	for range 7 {
		if e := <-compiled; e != first || e.program == nil {
			t.Errorf("got %p and %p, want one expression with its program", first, e)
		}
	}
}

func TestBadExpressionsAreLoadErrors(t *testing.T) {
	for text, want := range map[string]string{
		"a:\n  b: $lzy.good":     `t.yaml:2:6: bad expression "lzy.good": unknown name "lzy"; did you mean "lazy"?`,
		`$lazy.god`:              `lazy has no field "god"; did you mean "good"?`,
		`$lazy['god'] + 'x'`:     `lazy has no field "god"`,
		`$v.s.trimPrefx('a')`:    `did you mean "trimPrefix"?`,
		`$v.s +`:                 `at character 6`,
		`$v.s.matches('(')`:      `invalid matches argument`,
		`$somethingelseentirely`: `the variables here are: v, lazy`,
		`$`:                      `bad expression ""`,
	} {
		if _, err := compileTemplate(t, text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v; want %s", text, err, want)
		}
	}
}
