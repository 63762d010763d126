package refusal

import (
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/net/http/httpguts"

	"github.com/authzen-pep/authzen-pep/pep"
)

// maxText keeps a detail within what proxies accept in a header, which is where
// a gRPC caller gets it, at up to three times the size.
const maxText = 2048

// Text makes s fit to show: valid UTF-8 of bounded length, with a space for
// each control character.
func Text(s string) string {
	if len(s) > maxText {
		end := maxText
		for end > maxText-utf8.UTFMax && !utf8.RuneStart(s[end]) {
			end--
		}
		s = s[:end] + "…"
	}
	if safeValue(s) {
		return s
	}
	return strings.Map(func(r rune) rune {
		if unicode.IsControl(r) {
			return ' '
		}
		return r
	}, s)
}

// Unwritable names the first header of a passing verdict that cannot be written
// as it stands. Such a request must be refused: a repaired value could be
// another user's name, and one left out could let the caller's own through.
func Unwritable(verdict *pep.Verdict) (name string, found bool) {
	for _, headers := range [...]pep.Headers{verdict.Set, verdict.Response} {
		for _, header := range headers {
			if !safeHeader(header) {
				return header.Name, true
			}
		}
	}
	for _, name := range verdict.Remove {
		if !httpguts.ValidHeaderFieldName(name) {
			return name, true
		}
	}
	return "", false
}

// safeHeader also rules out the headers that frame a message, which a reply to
// a proxy would take for its own.
func safeHeader(header pep.Header) bool {
	return httpguts.ValidHeaderFieldName(header.Name) && safeValue(header.Value) &&
		!strings.EqualFold(header.Name, "content-length") && !strings.EqualFold(header.Name, "transfer-encoding")
}

func safeValue(s string) bool {
	for i := range len(s) {
		if s[i] < ' ' || s[i] > '~' {
			return utf8.ValidString(s[i:]) && !strings.ContainsFunc(s[i:], unicode.IsControl)
		}
	}
	return true
}
