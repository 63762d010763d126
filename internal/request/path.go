package request

import (
	"encoding/hex"
	"net/url"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/authzen-pep/authzen-pep/pep"
)

// Path is the decoded path, after any merging and stripping.
func (v *View) Path() string {
	if !strings.ContainsAny(v.rawPath, "%;") && !strings.Contains(v.rawPath, "//") {
		return v.rawPath
	}
	path := "/" + strings.Join(v.Segments, "/")
	if v.TrailingSlash {
		path += "/"
	}
	return path
}

// readPath splits the path at "/", and then decodes each segment once.
func (v *View) readPath() error {
	rest, rooted := strings.CutPrefix(v.rawPath, "/")
	if !rooted {
		return refuse(pep.BadRequest, `The path must start with "/".`)
	}
	v.Segments = v.buffer[:0]
	for more := true; more; {
		var raw string
		raw, rest, more = strings.Cut(rest, "/")
		segment, err := v.settings.segment(raw)
		switch {
		case err != nil:
			return err
		case segment == "" && !more:
			v.TrailingSlash = len(v.Segments) > 0
		case segment != "" || v.settings.KeepDoubleSlashes:
			v.Segments = append(v.Segments, segment)
		case !v.settings.MergeSlashes:
			return refuseWithRemedy(pep.BadRequest, `The path has an empty segment ("//").`, "app.double_slashes: merge or keep would allow it")
		}
	}
	return nil
}

// segment decodes what is between two slashes. Even a part that the app strips
// must be sound, since a server in between may not strip it.
func (s *Settings) segment(raw string) (string, error) {
	if isPlain(raw) {
		return raw, nil
	}
	segment, err := decodeSegment(raw)
	if err != nil {
		return "", err
	}
	// What an app would see if it, or a server before it, decoded again.
	again := decodeAgain(segment)
	if hasDotSegment(again) {
		return "", refuse(pep.BadRequest, `The path has a "." or ".." segment.`)
	}
	if !s.KeepEncodedSlashes && strings.ContainsAny(again, `/\`) {
		return "", refuseWithRemedy(pep.BadRequest, "The path has an encoded slash.", "app.encoded_slashes: keep would allow it")
	}
	before, _, found := strings.Cut(raw, ";")
	switch {
	case !found || s.KeepSemicolons:
		return segment, nil
	case s.StripSemicolons:
		return decodeSegment(before)
	}
	return "", refuseWithRemedy(pep.BadRequest, `The path has a ";".`, "app.semicolons: strip or keep would allow it")
}

// isPlain reports whether a segment needs neither decoding nor a closer look.
func isPlain(raw string) bool {
	for i := range len(raw) {
		if c := raw[i]; c <= ' ' || c > '~' || c == '%' || c == ';' || c == '#' || c == '\\' {
			return false
		}
	}
	return raw != "." && raw != ".."
}

func decodeSegment(raw string) (string, error) {
	segment, err := url.PathUnescape(raw)
	var fault string
	switch {
	case err != nil:
		fault = `a bad escape; write "%" as %25`
	case strings.Contains(raw, "#"):
		fault = `a "#"; write it as %23`
	case !utf8.ValidString(segment):
		fault = "bytes that are not UTF-8"
	case strings.ContainsFunc(segment, unicode.IsControl):
		fault = "a control character"
	case strings.Contains(segment, `\`):
		fault = "a backslash"
	default:
		return segment, nil
	}
	return "", refuse(pep.BadRequest, "The path has %s.", fault)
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
