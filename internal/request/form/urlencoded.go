// Package form parses queries, form bodies and cookies into fields. Where apps
// parse the same bytes differently, it reports what each would find, and marks
// those fields as flawed.
package form

import (
	"strconv"
	"strings"

	"github.com/authzen-pep/authzen-pep/internal/request/charset"
	"github.com/authzen-pep/authzen-pep/internal/request/field"
)

// Field is a field whose value is text.
type Field = field.Field[string]

// Query parses the query of a URL.
func Query(query string) []Field {
	before, _, cut := strings.Cut(query, "#")
	if !cut {
		return URLEncoded(query, charset.Charset{})
	}
	// Some apps end the query at "#", and others read on.
	start := strings.LastIndexByte(before, '&') + 1
	disputed := append(URLEncoded(before[start:], charset.Charset{}), URLEncoded(query[start:], charset.Charset{})...)
	return append(URLEncoded(query[:start], charset.Charset{}), Mark(disputed, field.Separator)...)
}

// URLEncoded parses application/x-www-form-urlencoded text.
func URLEncoded(text string, c charset.Charset) []Field {
	if text == "" {
		return nil
	}
	fields := make([]Field, 0, min(strings.Count(text, "&")+strings.Count(text, ";"), len(text)/2)+2)
	count := 0
	for piece := range strings.SplitSeq(text, "&") {
		count++
		if piece == "" {
			continue
		}
		f := pair(piece, c)
		if f.Flaw == 0 && count > field.MaxParameters {
			f.Flaw = field.Late
		}
		fields = append(fields, f)
		if !strings.Contains(piece, ";") {
			continue
		}
		// PHP keeps a ";", Perl and older Rack split at it, and Go drops the pair.
		start := len(fields) - 1
		for part := range strings.SplitSeq(piece, ";") {
			if part != "" {
				fields = append(fields, pair(part, c))
			}
		}
		Mark(fields[start:], field.Separator)
	}
	return fields
}

// Mark gives each of the fields this flaw, and returns them.
func Mark(fields []Field, flaw field.Flaw) []Field {
	for i := range fields {
		fields[i].Flaw = flaw
	}
	return fields
}

func pair(piece string, c charset.Charset) Field {
	rawName, rawValue, _ := strings.Cut(piece, "=")
	rawName, nameEscaped := unescape(rawName)
	rawValue, valueEscaped := unescape(rawValue)
	name, nameValid := c.Decode(rawName)
	value, valueValid := c.Decode(rawValue)
	f := Field{Name: name, Value: value}
	switch {
	case !nameEscaped || !valueEscaped:
		f.Flaw = field.BadEscape
	case !nameValid || !valueValid:
		f.Flaw = field.NotText
	}
	return f
}

// unescape decodes as the most forgiving app does, which net/url cannot, and
// reports whether every escape was a proper one.
func unescape(s string) (_ string, proper bool) {
	if !strings.ContainsAny(s, "%+") {
		return s, true
	}
	var b strings.Builder
	b.Grow(len(s))
	proper = true
	for s != "" {
		r, width := next(s)
		proper = proper && (s[0] != '%' || width == len("%00"))
		if width == len("%u0000") {
			b.WriteRune(r)
		} else {
			b.WriteByte(byte(r)) //nolint:gosec // Only %uXXXX gives more than a byte.
		}
		s = s[width:]
	}
	return b.String(), proper
}

// next decodes the first byte of s, or the character of ASP.NET's %uXXXX.
func next(s string) (r rune, width int) {
	switch {
	case s[0] == '+':
		return ' ', 1
	case s[0] != '%':
		return rune(s[0]), 1
	case len(s) >= 3 && isHex(s[1:3]):
		n, _ := strconv.ParseUint(s[1:3], 16, 8)
		return rune(n), 3
	case len(s) >= 6 && s[1]|0x20 == 'u' && isHex(s[2:6]):
		n, _ := strconv.ParseUint(s[2:6], 16, 16)
		return rune(n), 6
	}
	return '%', 1
}

func isHex(s string) bool {
	for i := range len(s) {
		if c := s[i]; (c < '0' || c > '9') && (c|0x20 < 'a' || c|0x20 > 'f') {
			return false
		}
	}
	return true
}

// Mentions reports, without allocating, whether URL-encoded text holds the word
// in any case or escaping. The word is of lower-case letters, and its first
// does not come again.
func Mentions(text, word string) bool {
	for matched := 0; text != ""; {
		r, width := rune(text[0]), 1
		if r == '%' {
			r, width = next(text)
		}
		text = text[width:]
		switch r | 0x20 {
		case rune(word[matched]):
			matched++
			if matched == len(word) {
				return true
			}
		case rune(word[0]):
			matched = 1
		default:
			matched = 0
		}
	}
	return false
}
