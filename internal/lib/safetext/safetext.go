// Package safetext makes text from callers and other services safe to put in a
// log line, a reply or a terminal.
package safetext

import (
	"strings"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"
)

// Ellipsis ends a text that was cut.
const Ellipsis = "…"

// Unsafe reports whether r can end a line, control a terminal or reorder the
// text around it. Bytes that are not UTF-8 are unsafe too: [Replace] and
// [AppendJSON] write U+FFFD for them.
func Unsafe(r rune) bool {
	return unicode.IsControl(r) || r >= utf8.RuneSelf && unicode.In(r, unicode.Zl, unicode.Zp, unicode.Bidi_Control)
}

// Unprintable reports whether r is [Unsafe] or has no visible form. It suits
// output in which an operator must tell names apart. It does not suit prose,
// where joiners and no-break spaces belong.
func Unprintable(r rune) bool { return !unicode.IsPrint(r) }

// Plain reports whether s is all printable ASCII, which is always safe.
func Plain(s string) bool {
	for i := range len(s) {
		if s[i] < ' ' || s[i] > '~' {
			return false
		}
	}
	return true
}

var isBare = func() (table [256]bool) {
	for c := ' '; c <= '~'; c++ {
		table[c] = c != '"' && c != '\\'
	}
	return table
}()

// Bare reports whether s is [Plain], and needs no escape between JSON's quotes either.
func Bare(s string) bool {
	for i := range len(s) {
		if !isBare[s[i]] {
			return false
		}
	}
	return true
}

// Replace returns s as valid UTF-8, with a space for each [Unsafe] character.
func Replace(s string) string {
	if Plain(s) {
		return s
	}
	return strings.Map(func(r rune) rune {
		if Unsafe(r) {
			return ' '
		}
		return r
	}, s)
}

// AppendJSON appends JSON text, with a \u escape for each character that escape
// selects, which is [Unsafe] or [Unprintable]. The text must be compact, so that
// such characters occur only inside strings.
func AppendJSON(dst []byte, text string, escape func(rune) bool) []byte {
	const hex = "0123456789abcdef"
	if Plain(text) {
		return append(dst, text...)
	}
	for _, r := range text {
		if !escape(r) {
			dst = utf8.AppendRune(dst, r)
			continue
		}
		for _, unit := range utf16.AppendRune(make([]uint16, 0, 2), r) {
			dst = append(dst, '\\', 'u', hex[unit>>12], hex[unit>>8&15], hex[unit>>4&15], hex[unit&15])
		}
	}
	return dst
}

// Cut returns s if it has at most limit bytes. Otherwise it returns the whole
// characters that fit in limit bytes, followed by [Ellipsis].
func Cut(s string, limit int) string {
	if len(s) <= limit {
		return s
	}
	end := limit
	for end > max(0, limit-utf8.UTFMax) && !utf8.RuneStart(s[end]) {
		end--
	}
	return s[:end] + Ellipsis
}
