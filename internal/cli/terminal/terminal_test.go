package terminal

import (
	"bytes"
	"os"
	"strings"
	"testing"
	"testing/synctest"
	"time"
	"unicode"
	"unicode/utf8"
)

func TestSafe(t *testing.T) {
	for text, want := range map[string]string{
		"plain /päth 日本 \"q\" \ufffd": "plain /päth 日本 \"q\" \ufffd",
		"\x1b[2Jred":                  `\x1b[2Jred`,
		"a\r\nb\t":                    `a\r\nb\t`,
		"\u009b31m":                   `\u009b31m`,
		"gpj.\u202eexe":               `gpj.\u202eexe`,
		"zero\u200bwidth\u2028":       `zero\u200bwidth\u2028`,
		"latin\xe9":                   `latin\xe9`,
	} {
		if got := Safe(text); got != want {
			t.Errorf("Safe(%q) = %q, want %q", text, got, want)
		}
	}
}

func FuzzSafe(f *testing.F) {
	f.Add("\x1b]0;title\a\xff\u202e")
	f.Fuzz(func(t *testing.T, text string) {
		got := Safe(text)
		if !utf8.ValidString(got) || strings.ContainsFunc(got, func(r rune) bool { return !unicode.IsPrint(r) }) {
			t.Errorf("Safe(%q) = %q", text, got)
		}
	})
}

func TestClipAndNumbers(t *testing.T) {
	for _, c := range [][2]string{
		{Clip("äöüß", 4), "äöüß"},
		{Clip("äöüßx", 4), "äöü…"},
		{Number(0), "0"},
		{Number(999), "999"},
		{Number(-123456), "-123,456"},
		{Number(1234567), "1,234,567"},
		{Count(1, "line"), "1 line"},
		{Count(1000, "line"), "1,000 lines"},
	} {
		if c[0] != c[1] {
			t.Errorf("got %q, want %q", c[0], c[1])
		}
	}
}

func TestTableAlignsWhatIsShown(t *testing.T) {
	got := Table([][]Cell{
		{{Text: "日本", Paint: Style{colour: true}.Red}, {Text: "7", Right: true}, {Text: "x"}},
		{{Text: "a\nbcd"}, {Text: "100", Right: true}, {}},
	})
	if want := "  \x1b[31m日本\x1b[0m      7  x\n  a\\nbcd  100\n"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestPipesGetNoColourOrProgress(t *testing.T) {
	r, w, err := os.Pipe()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _, _ = r.Close(), w.Close() })
	if got := StyleFor(w).Red("x"); got != "x" {
		t.Errorf("got %q", got)
	}
	progress := NewProgress(w)
	progress.Show(func() string { t.Error("progress was drawn"); return "" })
	progress.Clear()
}

func TestTerminalsHonourNoColor(t *testing.T) {
	tty, err := os.OpenFile("/dev/ptmx", os.O_RDWR, 0)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = tty.Close() })
	t.Setenv("TERM", "xterm")
	for value, want := range map[string]string{"": "\x1b[32mx\x1b[0m", "1": "x"} {
		t.Setenv("NO_COLOR", value)
		if got := StyleFor(tty).Green("x"); got != want {
			t.Errorf("NO_COLOR=%q: got %q, want %q", value, got, want)
		}
		if NewProgress(tty) == nil {
			t.Errorf("NO_COLOR=%q: no progress on a terminal", value)
		}
	}
}

func TestProgressIsThrottledAndErased(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var out bytes.Buffer
		progress := &Progress{out: &out, next: time.Now().Add(redrawEvery)}
		for _, text := range []string{"early", "two\nlines", "too soon"} {
			progress.Show(func() string { return text })
			if text == "early" {
				time.Sleep(redrawEvery)
			}
		}
		progress.Clear()
		progress.Clear()
		if want := eraseLine + `two\nlines` + eraseLine; out.String() != want {
			t.Errorf("got %q, want %q", out.String(), want)
		}
	})
}
