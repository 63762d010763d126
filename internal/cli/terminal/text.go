// Package terminal formats output for people: escaped text, colours, tables and
// a progress line. Colours and progress are left out of pipes.
package terminal

import (
	"fmt"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/authzen-pep/authzen-pep/internal/lib/safetext"
)

// Safe returns s as one line that cannot control a terminal. Characters that
// are [safetext.Unprintable], and bytes that are not UTF-8, become
// escapes such as \x1b and \u202e.
func Safe(s string) string {
	if !strings.ContainsFunc(s, safetext.Unprintable) && utf8.ValidString(s) {
		return s
	}
	var b strings.Builder
	for len(s) > 0 {
		r, size := utf8.DecodeRuneInString(s)
		if !safetext.Unprintable(r) && (r != utf8.RuneError || size > 1) {
			b.WriteString(s[:size])
		} else {
			quoted := strconv.QuoteToASCII(s[:size])
			b.WriteString(quoted[1 : len(quoted)-1])
		}
		s = s[size:]
	}
	return b.String()
}

// Clip shortens s to at most limit characters, of which the last is then "…".
func Clip(s string, limit int) string {
	if len(s) <= limit || utf8.RuneCountInString(s) <= limit {
		return s
	}
	// The precision counts characters, and keeps bytes that are not UTF-8 as they are.
	return fmt.Sprintf("%.*s", limit-1, s) + safetext.Ellipsis
}

// Number writes n with commas between thousands.
func Number(n int64) string {
	digits := strconv.FormatInt(n, 10)
	for i := len(digits) - 3; i > 0 && digits[i-1] != '-'; i -= 3 {
		digits = digits[:i] + "," + digits[i:]
	}
	return digits
}

// Count writes n and a noun whose plural ends in "s": "1 line", "1,200 lines".
func Count[N int | int64](n N, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return Number(int64(n)) + " " + noun
}
