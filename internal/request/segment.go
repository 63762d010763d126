package request

import (
	"encoding/hex"
	"fmt"
	"net/url"
	"regexp"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/authzen-pep/authzen-pep/pep"
)

// segment decodes what is between two slashes. Even a part that the app strips
// must be sound, since a server in between may not strip it.
func (s *Settings) segment(raw string) (string, error) {
	if isPlain(raw) {
		return raw, nil
	}
	segment, err := s.decodeSegment(raw)
	if err != nil {
		return "", err
	}
	// What an app would see if it, or a server before it, decoded again.
	again := decodeAgain(segment)
	if hasDotSegment(again) {
		return "", refuse(pep.BadRequest, `The path has a "." or ".." segment.`)
	}
	if err := s.checkEscapes(raw, segment, again); err != nil {
		return "", err
	}
	before, _, found := strings.Cut(raw, ";")
	switch {
	case !found || s.KeepSemicolons:
		return segment, nil
	case s.StripSemicolons:
		return s.decodeSegment(before)
	}
	return "", refuseWithRemedy(pep.BadRequest, `The path has a ";".`,
		s.remedy("semicolons", "strip", "the app reads /a;x as /a", "keep", `it reads ";" like any other character`))
}

// checkEscapes refuses a segment whose escapes hide a character by which apps route.
// It is given as sent, decoded once, and decoded again.
func (s *Settings) checkEscapes(raw, once, again string) error {
	switch {
	case !s.KeepEncodedBackslashes && strings.Contains(once, `\`):
		return refuseWithRemedy(pep.BadRequest, "The path has an encoded backslash.",
			s.remedy("encoded_backslashes", "keep", "neither the app nor its file system takes a backslash for a slash"))
	case !s.KeepEncodedSlashes && (strings.Contains(again, "/") || !s.KeepEncodedBackslashes && strings.Contains(again, `\`)):
		return refuseWithRemedy(pep.BadRequest, "The path has an encoded slash.",
			s.remedy("encoded_slashes", "keep", "the app splits the path before it decodes it"))
	case s.Framework.RawLiterals && needlessEscape.MatchString(raw):
		return refuse(pep.AmbiguousRequest, `The path has an escaped letter, digit, "-", "." or "_", which the app does not decode before it routes.`)
	}
	return nil
}

var (
	needlessEscape = regexp.MustCompile(`(?i)%(2[de]|3[0-9]|[46][1-9a-f]|[57][0-9a]|5f)`)
	highEscape     = regexp.MustCompile(`%[89A-F][0-9A-F]`)
)

// isPlain reports whether a segment needs neither decoding nor a closer look.
func isPlain(raw string) bool {
	for i := range len(raw) {
		if c := raw[i]; c <= ' ' || c > '~' || c == '%' || c == ';' || c == '#' || c == '\\' {
			return false
		}
	}
	return raw != "." && raw != ".."
}

func (s *Settings) decodeSegment(raw string) (string, error) {
	segment, err := url.PathUnescape(raw)
	var fault, remedy string
	switch {
	case err != nil:
		fault = `a bad escape; write "%" as %25`
	case strings.Contains(raw, "#"):
		fault = `a "#"; write it as %23`
	case strings.ContainsFunc(segment, unicode.IsControl):
		fault = "a control character"
	case strings.Contains(raw, `\`):
		fault = "a backslash; write it as %5C"
	case s.KeepInvalidUTF8 && highEscape.MatchString(segment):
		fault = "an escaped escape, which would read like a byte that is not UTF-8"
	case utf8.ValidString(segment):
		return segment, nil
	case hasOverlongOrSurrogate(segment):
		fault = "bytes that are not UTF-8, and that a lax decoder reads as another character"
	case s.KeepInvalidUTF8:
		return escapeInvalid(segment), nil
	default:
		fault = "bytes that are not UTF-8"
		remedy = s.remedy("invalid_utf8", "keep", "the app keeps such bytes apart, and neither drops nor replaces them")
	}
	return "", refuseWithRemedy(pep.BadRequest, "The path has "+fault+".", remedy)
}

// hasOverlongOrSurrogate looks for the start of an overlong sequence, such as C0 AE for ".",
// or of a surrogate.
func hasOverlongOrSurrogate(text string) bool {
	for i := range len(text) - 1 {
		c, next := text[i], text[i+1]
		continues := next&0xC0 == 0x80
		if c == 0xC0 || c == 0xC1 || continues && (c == 0xE0 && next < 0xA0 || c == 0xED && next >= 0xA0 || c == 0xF0 && next < 0x90 || c >= 0xF8) {
			return true
		}
	}
	return false
}

// escapeInvalid writes each byte that is not UTF-8 as its escape, since a question
// can carry only text.
func escapeInvalid(text string) string {
	var b strings.Builder
	for text != "" {
		r, width := utf8.DecodeRuneInString(text)
		if r == utf8.RuneError && width == 1 {
			fmt.Fprintf(&b, "%%%02X", text[0])
		} else {
			b.WriteRune(r)
		}
		text = text[width:]
	}
	return b.String()
}

// decodeAgain undoes any depth of escaping in one pass, and skips bad
// escapes: "%25252e" is ".".
func decodeAgain(segment string) string {
	if !strings.Contains(segment, "%") {
		return segment
	}
	out := make([]byte, 0, len(segment))
	for i := range len(segment) {
		out = append(out, segment[i])
		for len(out) >= 3 && out[len(out)-3] == '%' {
			var c [1]byte
			if _, err := hex.Decode(c[:], out[len(out)-2:]); err != nil {
				break
			}
			out = append(out[:len(out)-3], c[0])
		}
	}
	return string(out)
}

// hasDotSegment looks between decoded slashes too, and past what Tomcat (";x")
// and Windows (final spaces) drop from a segment.
func hasDotSegment(decoded string) bool {
	for piece := range strings.FieldsFuncSeq(decoded, func(r rune) bool { return r == '/' || r == '\\' }) {
		piece, _, _ = strings.Cut(piece, ";")
		piece = strings.TrimRight(piece, " ")
		if piece == "." || piece == ".." {
			return true
		}
	}
	return false
}
