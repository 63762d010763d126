package decisionlog

import (
	"github.com/go-json-experiment/json/jsontext"

	"github.com/authzen-pep/authzen-pep/internal/lib/safetext"
)

const ellipsis = safetext.Ellipsis

// appendText writes any bytes as a JSON string that is safe to print. Bytes
// that are not UTF-8 become U+FFFD, and text past maxText becomes an ellipsis.
func appendText(dst []byte, text string) []byte {
	text = safetext.Cut(text, maxText)
	dst = append(dst, '"')
	start := 0
	for i := range len(text) {
		if text[i] == '"' || text[i] == '\\' {
			dst = append(safetext.AppendJSON(dst, text[start:i], safetext.Unsafe), '\\')
			start = i
		}
	}
	return append(safetext.AppendJSON(dst, text[start:], safetext.Unsafe), '"')
}

// appendCanonical writes an object that this program encoded. One in printable
// ASCII, as nearly all are, is not parsed again.
func appendCanonical(dst []byte, object string) []byte {
	if len(object) >= 2 && object[0] == '{' && object[len(object)-1] == '}' && safetext.Plain(object) {
		return append(dst, object...)
	}
	return appendJSON(dst, object)
}

// appendJSON writes a JSON value on one line and safe to print. Anything else
// is written as a string.
func appendJSON(dst []byte, text string) []byte {
	value := jsontext.Value(text)
	if value.Compact(jsontext.AllowDuplicateNames(false), jsontext.AllowInvalidUTF8(false)) != nil {
		return appendText(dst, text)
	}
	if string(value) != text { // Most values are compact already, and need no copy.
		text = string(value)
	}
	return safetext.AppendJSON(dst, text, safetext.Unsafe)
}
