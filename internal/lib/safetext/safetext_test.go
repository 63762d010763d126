package safetext

import (
	"encoding/json"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"unicode"
	"unicode/utf8"
)

// The test spells these out, so that it does not rely on the code's own definition.
const (
	unsafe   = "\x00\t\n\r\x1b\x1f\x7f\u0080\u0085\u009f\u2028\u2029\u061c\u200e\u200f\u202a\u202e\u2066\u2069"
	harmless = " a~/éש日😀\ufffd\u00a0\u200b\u200c\u200d\U000e0041"
)

func randomText(random *rand.Rand) string {
	pieces := slices.Concat(strings.Split(unsafe+harmless, ""), []string{"\xff", "\xc3", "\xed\xa0\x80", "plain words"})
	var text strings.Builder
	for range random.IntN(8) {
		text.WriteString(pieces[random.IntN(len(pieces))])
	}
	return text.String()
}

func TestAnyTextIsMadeSafeAndKeepsTheRest(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 20_000 {
		text := randomText(random)
		want := []rune(text)
		for i, r := range want {
			if strings.ContainsRune(unsafe, r) {
				want[i] = ' '
			}
		}
		if got := Replace(text); got != string(want) {
			t.Fatalf("Replace(%q) = %q", text, got)
		}
		for _, escape := range []func(rune) bool{Unsafe, Unprintable} {
			got := string(AppendJSON([]byte(`"`), text+`"`, escape))
			var back string
			err := json.Unmarshal([]byte(got), &back)
			if err != nil || back != string([]rune(text)) || !utf8.ValidString(got) || strings.ContainsAny(got, unsafe) || strings.ContainsFunc(got, escape) {
				t.Fatalf("AppendJSON(%q) = %q, which reads as %q (%v)", text, got, back, err)
			}
		}
	}
}

func TestCutKeepsAllTheWholeCharactersThatFit(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 4))
	for range 20_000 {
		text, limit := randomText(random), random.IntN(16)
		kept, cut := strings.CutSuffix(Cut(text, limit), Ellipsis)
		if cut != (len(text) > limit) || len(kept) > limit || !strings.HasPrefix(text, kept) {
			t.Fatalf("Cut(%q, %d) kept %q", text, limit, kept)
		}
		_, next := utf8.DecodeRuneInString(text[len(kept):])
		if cut && utf8.ValidString(text) && (!utf8.ValidString(kept) || len(kept)+next <= limit) {
			t.Fatalf("Cut(%q, %d) kept %q", text, limit, kept)
		}
	}
}

func TestEveryUnsafeCharacterIsUnprintable(t *testing.T) {
	for r := range unicode.MaxRune + 1 {
		if Unsafe(r) && !Unprintable(r) {
			t.Errorf("%U is unsafe and printable", r)
		}
	}
}

func TestPlainFindsEveryByteInEveryPlace(t *testing.T) {
	for _, filler := range []string{" ", "~"} {
		for place := range 19 {
			for b := range 256 {
				text := []byte(strings.Repeat(filler, 19))
				text[place] = byte(b)
				if got, want := Plain(string(text)), b >= ' ' && b <= '~'; got != want {
					t.Fatalf("Plain(%q) = %v", text, got)
				}
			}
		}
	}
}
