package decisionlog

import (
	"unicode"
	"unicode/utf8"

	"github.com/go-json-experiment/json/jsontext"
)

const ellipsis = "…"

// appendText writes any bytes as a JSON string that is safe to print. What is
// not UTF-8 becomes U+FFFD, and text past maxText an ellipsis.
func appendText(dst []byte, text string) []byte {
	if len(text) > maxText {
		end := maxText
		for end > maxText-utf8.UTFMax && !utf8.RuneStart(text[end]) {
			end--
		}
		text = text[:end] + ellipsis
	}
	dst = append(dst, '"')
	plain := 0
	for plain < len(text) && text[plain]-' ' <= '~'-' ' && text[plain] != '"' && text[plain] != '\\' {
		plain++
	}
	dst = append(dst, text[:plain]...)
	for _, r := range text[plain:] {
		if r == '"' || r == '\\' {
			dst = append(dst, '\\')
		}
		dst = appendRune(dst, r)
	}
	return append(dst, '"')
}

// appendCanonical writes an object that this program encoded. One in printable
// ASCII, as nearly all are, is not parsed again.
func appendCanonical(dst []byte, object string) []byte {
	if len(object) >= 2 && object[0] == '{' && object[len(object)-1] == '}' && printable(object) {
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
	if printable(value) {
		return append(dst, value...)
	}
	// In compact JSON, what needs escaping can stand only inside a string.
	for _, r := range string(value) {
		dst = appendRune(dst, r)
	}
	return dst
}

// appendRune escapes what could end a line, steer a terminal or reorder text.
func appendRune(dst []byte, r rune) []byte {
	const hex = "0123456789abcdef"
	if unicode.IsControl(r) || r >= utf8.RuneSelf && unicode.In(r, unicode.Zl, unicode.Zp, unicode.Bidi_Control) {
		return append(dst, '\\', 'u', hex[r>>12&15], hex[r>>8&15], hex[r>>4&15], hex[r&15])
	}
	return utf8.AppendRune(dst, r)
}

// printable reports whether every byte is from space to tilde. It tests eight
// at a time: a byte's top bit shows if it is set, or if adding 1 or taking away
// a space sets it.
func printable[T ~string | ~[]byte](text T) bool {
	const ones = 0x0101010101010101
	var outside uint64
	for ; len(text) >= 8; text = text[8:] {
		word := uint64(text[0]) | uint64(text[1])<<8 | uint64(text[2])<<16 | uint64(text[3])<<24 |
			uint64(text[4])<<32 | uint64(text[5])<<40 | uint64(text[6])<<48 | uint64(text[7])<<56
		outside |= word | (word + ones) | (word - ' '*ones)
	}
	for i := range len(text) {
		outside |= uint64(text[i] | (text[i] + 1) | (text[i] - ' '))
	}
	return outside&(0x80*ones) == 0
}
