package field

import (
	"strings"
	"unicode"
	"unicode/utf8"
)

// Alike reports whether some framework would file a value sent under one name
// where an app that asks for the wanted name finds it.
func Alike(sent, wanted string) bool {
	if sent == wanted {
		return true
	}
	if clearlyDifferent(sent, wanted) {
		return false
	}
	rest, ok := strings.CutPrefix(key(sent), key(wanted))
	return ok && (rest == "" || rest[0] == '[')
}

// clearlyDifferent settles most pairs without building their keys: a key keeps the
// order of a name's letters and digits, at least up to its first "]".
func clearlyDifferent(a, b string) bool {
	for {
		var x, y byte
		x, a = nextLetter(a)
		y, b = nextLetter(b)
		if x == 0 || y == 0 {
			return false
		}
		if x != y {
			return true
		}
	}
}

// nextLetter returns the next ASCII letter or digit in lower case, or 0 where
// only the key can tell what follows.
func nextLetter(s string) (letter byte, rest string) {
	for i := range len(s) {
		switch c := s[i]; {
		case 'a' <= c && c <= 'z', '0' <= c && c <= '9', 'A' <= c && c <= 'Z':
			return c | 0x20, s[i+1:]
		case c == 0, c == ']', c >= utf8.RuneSelf:
			return 0, ""
		}
	}
	return 0, ""
}

// key is what is left of a name after every change that some framework makes to it:
//
//   - ASP.NET and Go's encoding/json ignore case.
//   - PHP ends a name at NUL, drops leading spaces and whatever follows the
//     subscripts, and writes "_" for ".", " " and an unclosed "[".
//   - Rack and Express read "[id]" as "id", and Rack "id]" too.
func key(name string) string {
	name, _, _ = strings.Cut(name, "\x00")
	name = strings.TrimSpace(name)
	if bare := strings.TrimLeft(name, "[]"); len(bare) < len(name) && strings.Contains(name, "]") {
		name = strings.Replace(bare, "]", "", 1)
	}
	base, subscripts := splitSubscripts(name)
	return strings.Map(foldBase, strings.TrimRight(strings.TrimSpace(base), "]")) + strings.Map(foldCase, subscripts)
}

// splitSubscripts splits "a[b][c]junk" into "a" and "[b][c]".
func splitSubscripts(name string) (base, subscripts string) {
	start := strings.IndexByte(name, '[')
	if start < 0 {
		return name, ""
	}
	end := start
	for end < len(name) && name[end] == '[' {
		length := strings.IndexByte(name[end:], ']')
		if length < 0 {
			break
		}
		end += length + 1
	}
	if end == start {
		return name, ""
	}
	return name[:start], name[start:end]
}

func foldBase(r rune) rune {
	if r == '.' || r == ' ' || r == '[' {
		return '_'
	}
	return foldCase(r)
}

// foldCase goes by way of upper case, which also joins "ſ" to "s" and "ı" to "i".
func foldCase(r rune) rune { return unicode.ToLower(unicode.ToUpper(r)) }

// ListName returns "id" for "id[]" and "id[0]", and any other name as it is.
func ListName(name string) string {
	rest, ok := strings.CutSuffix(name, "]")
	if !ok {
		return name
	}
	if base, ok := strings.CutSuffix(strings.TrimRight(rest, "0123456789"), "["); ok {
		return base
	}
	return name
}
