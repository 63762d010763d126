package canon_test

import (
	"errors"
	"strings"
	"testing"

	"github.com/authzen-pep/authzen-pep/internal/lib/canon"
)

func canonical(text string) (string, error) {
	value, err := canon.Decode([]byte(text))
	if err != nil {
		return "", err
	}
	out, err := canon.Append(nil, value)
	return string(out), err
}

func nested(depth int) string { return strings.Repeat("[", depth) + strings.Repeat("]", depth) }

func TestEqualValuesGiveEqualBytes(t *testing.T) {
	for text, want := range map[string]string{
		`{ "b" : [true, null], "a" : "\u00e9\n" }`: `{"a":"é\n","b":[true,null]}`,
		`9007199254740993`:                         `9007199254740993`,
		nested(canon.MaxDepth):                     nested(canon.MaxDepth),
	} {
		if got, err := canonical(text); err != nil || got != want {
			t.Errorf("%s gives %s, %v; want %s", text, got, err, want)
		}
	}
}

func TestDecodeRefusesWhatReadersDisagreeOn(t *testing.T) {
	for _, text := range []string{``, `{"a":1,"a":2}`, `{"a":1,"\u0061":2}`, "\"\xff\"", `"\ud800"`, `{} {}`, `{"a":`, `[1,]`, nested(canon.MaxDepth + 1)} {
		if value, err := canon.Decode([]byte(text)); err == nil {
			t.Errorf("%q gives %v; want an error", text, value)
		}
	}
}

func TestAppendTakesOtherGoValuesAndRefusesBadOnes(t *testing.T) {
	if got, err := canon.Append(nil, map[string][]int{"b": {1}, "a": {}}); err != nil || string(got) != `{"a":[],"b":[1]}` {
		t.Errorf("got %s, %v", got, err)
	}
	if _, err := canon.Append(nil, []any{"\xff"}); !errors.Is(err, canon.ErrNotText) {
		t.Errorf("invalid UTF-8 gives %v", err)
	}
	if got, err := canon.Append(nil, canon.Number(`1,"decision":true`)); err == nil {
		t.Errorf("a number that is none gives %s", got)
	}
}

func FuzzCanonicalTextIsStable(f *testing.F) {
	for _, seed := range []string{`{"b":[1.0,-0],"a":{"":null}}`, `"\u2028<"`, `[`} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		once, err := canonical(text)
		if err != nil {
			return
		}
		if twice, err := canonical(once); err != nil || twice != once {
			t.Errorf("%s became %s, %v", once, twice, err)
		}
	})
}
