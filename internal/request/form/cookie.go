package form

import (
	"strings"
	"unicode/utf8"

	"github.com/authzen-pep/authzen-pep/internal/request/field"
)

// CookiePair splits what is between two ";" of a Cookie header.
func CookiePair(piece string) (name, value string) {
	name, value, _ = strings.Cut(piece, "=")
	return strings.Trim(name, " \t"), strings.Trim(value, " \t")
}

// AppendCookies parses one Cookie header. A value loses its quotes, and is not
// otherwise decoded.
func AppendCookies(fields []Field, header string) []Field {
	// Jetty and Python read a quoted value across any ";", and so miss the
	// cookies inside it.
	inQuotes := false
	for piece := range strings.SplitSeq(header, ";") {
		name, value := CookiePair(piece)
		f := Field{Name: name, Value: value}
		if f.Name == "" && f.Value == "" {
			continue
		}
		opens := strings.HasPrefix(f.Value, `"`)
		closed := opens && len(f.Value) > 1 && strings.HasSuffix(f.Value, `"`) && !strings.HasSuffix(f.Value, `\"`)
		if closed {
			f.Value = f.Value[1 : len(f.Value)-1]
		}
		count := len(fields)
		fields = appendInner(fields, strings.Trim(piece, " \t"))
		switch {
		case inQuotes || opens && !closed || len(fields) > count:
			f.Flaw = field.Separator
		case !utf8.ValidString(piece):
			f.Flaw = field.NotText
		}
		inQuotes = inQuotes || opens && !closed
		fields = appendUnescaped(append(fields, f), f)
	}
	return fields
}

// appendInner adds the cookies that an app finds inside a pair if it splits at
// white space, as Python does, or at ",". Envoy also joins with "," what reaches
// the app as two header lines.
func appendInner(fields []Field, piece string) []Field {
	const separators = ", \t"
	start := strings.IndexAny(piece, separators)
	if start < 0 {
		return fields
	}
	if first := strings.IndexByte(piece, '='); first > start && strings.Trim(piece[start:first], " \t") == "" {
		return appendInner(fields, "="+strings.TrimLeft(piece[first+1:], " \t"))
	}
	for rest := piece[start:]; ; {
		before, after, ok := strings.Cut(rest, "=")
		if !ok {
			return fields
		}
		before, rest = strings.TrimRight(before, " \t"), after
		if last := strings.LastIndexAny(before, separators); last >= 0 {
			f := Field{Name: before[last+1:], Flaw: field.Separator}
			fields = appendUnescaped(append(fields, f), f)
		}
	}
}

// appendUnescaped adds the field as it is found by apps that percent-decode
// names where they should not.
func appendUnescaped(fields []Field, f Field) []Field {
	if name, _ := unescape(f.Name); name != f.Name {
		return append(fields, Field{Name: name, Value: f.Value, Flaw: field.Hidden})
	}
	return fields
}
