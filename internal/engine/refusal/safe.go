package refusal

import (
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/net/http/httpguts"

	"github.com/authzen-pep/authzen-pep/internal/lib/safetext"
	"github.com/authzen-pep/authzen-pep/pep"
)

// maxText keeps a detail within what proxies accept in a header. A gRPC caller
// gets the detail there, percent-encoded to up to three times its size.
const maxText = 2048

// Text makes s fit to show: valid UTF-8 of bounded length, with a space for
// each unsafe character.
func Text(s string) string { return safetext.Replace(safetext.Cut(s, maxText)) }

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

// safeHeader reports whether a header can be written as it is. It rules out the
// headers that frame a message, which would be read as framing our own reply.
func safeHeader(header pep.Header) bool {
	return httpguts.ValidHeaderFieldName(header.Name) && safeValue(header.Value) &&
		!strings.EqualFold(header.Name, "content-length") && !strings.EqualFold(header.Name, "transfer-encoding")
}

// safeValue reports whether s can be a header's value. It allows more than
// [safetext.Unsafe] does, since a user's name may hold a right-to-left mark.
func safeValue(s string) bool {
	return safetext.Plain(s) || utf8.ValidString(s) && !strings.ContainsFunc(s, unicode.IsControl)
}
