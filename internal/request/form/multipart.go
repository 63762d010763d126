package form

import (
	"errors"
	"mime"
	"strings"

	"github.com/authzen-pep/authzen-pep/internal/request/charset"
	"github.com/authzen-pep/authzen-pep/internal/request/field"
)

const crlf = "\r\n"

// Multipart parses a multipart/form-data body. It takes only bodies that every
// app splits in the same places, which mime/multipart, being forgiving in its
// own ways, cannot tell: the boundary may appear nowhere but on its own line.
func Multipart(body, boundary string, c charset.Charset) ([]Field, error) {
	if !plainBoundary(boundary) {
		return nil, errors.New("its boundary is missing, or has characters that apps read differently")
	}
	delimiter := "--" + boundary
	preamble, rest, found := strings.Cut(body, delimiter)
	if !found || preamble != "" && !strings.HasSuffix(preamble, crlf) {
		return nil, errors.New("it does not start with its boundary")
	}
	var fields []Field
	for count := 1; !strings.HasPrefix(rest, "--"); count++ {
		var part string
		if part, rest, found = strings.Cut(rest, delimiter); !found {
			return nil, errors.New("it does not end with its boundary")
		}
		part, starts := strings.CutPrefix(part, crlf)
		part, ends := strings.CutSuffix(part, crlf)
		if !starts || !ends {
			return nil, errors.New("its boundary is not on a line of its own, between CRLFs")
		}
		f, err := parsePart(part, c)
		if err != nil {
			return nil, err
		}
		if f.Flaw == 0 && count > field.MaxParameters {
			f.Flaw = field.Late
		}
		fields = appendUnescaped(append(fields, f), f)
	}
	if strings.TrimSpace(rest) != "--" {
		return nil, errors.New("it goes on after its last boundary")
	}
	return fields, nil
}

// plainBoundary refuses what RFC 2046 does, and also "," and a "=" after the
// word "boundary", by which PHP and Rack would find another boundary.
func plainBoundary(boundary string) bool {
	_, afterWord, _ := strings.Cut(strings.ToLower(boundary), "boundary")
	return boundary != "" && len(boundary) <= 200 && strings.TrimSpace(boundary) == boundary &&
		!strings.Contains(afterWord, "=") &&
		!strings.ContainsFunc(boundary, func(r rune) bool { return r < ' ' || r > '~' || strings.ContainsRune(`,;"\`, r) })
}

// partHeaders is the headers of a part that bear on its name and value.
type partHeaders struct{ disposition, contentType, transferEncoding string }

func parsePart(part string, c charset.Charset) (Field, error) {
	head, value, found := strings.Cut(part, crlf+crlf)
	if !found {
		return Field{}, errors.New("a part has no empty line after its headers")
	}
	headers, err := parsePartHeaders(head)
	if err != nil {
		return Field{}, err
	}
	name, isFile, err := parseDisposition(headers.disposition, head)
	if err != nil {
		return Field{}, err
	}
	name, nameValid := c.Decode(name)
	if isFile {
		return Field{Name: name, Flaw: field.File}, nil
	}
	value, flaw := headers.decode(value, c)
	if !nameValid {
		flaw = field.NotText
	}
	return Field{Name: name, Value: value, Flaw: flaw}, nil
}

func parsePartHeaders(head string) (partHeaders, error) {
	var headers partHeaders
	for line := range strings.SplitSeq(head, crlf) {
		name, value, found := strings.Cut(line, ":")
		if !found || strings.ContainsAny(name, " \t") || strings.ContainsAny(line, "\r\n\x00") {
			return headers, errors.New("a part has a folded or malformed header")
		}
		var place *string
		switch strings.ToLower(name) {
		case "content-disposition":
			place = &headers.disposition
		case "content-type":
			place = &headers.contentType
		case "content-transfer-encoding":
			place = &headers.transferEncoding
		default:
			continue
		}
		value = strings.TrimSpace(value)
		if *place != "" || value == "" {
			return headers, errors.New("a part has an empty or repeated header")
		}
		*place = value
	}
	return headers, nil
}

// parseDisposition takes a name only if it is the one thing in the part's head
// that looks like one, since some apps search for it with a pattern.
func parseDisposition(disposition, head string) (name string, isFile bool, err error) {
	kind, params, err := mime.ParseMediaType(disposition)
	name, named := params["name"]
	if err != nil || kind != "form-data" || !named {
		return "", false, errors.New(`a part has no valid "Content-Disposition: form-data" with a name`)
	}
	written := strings.Contains(disposition, `="`+name+`"`) || strings.Contains(disposition, "="+name)
	plain, odd := nameParameters(strings.ToLower(head))
	if plain != 1 || odd != 0 || !written || strings.Contains(disposition, "='") || strings.Contains(name, "=?") ||
		strings.ContainsAny(name, `\";`) {
		return "", false, errors.New("a part's name is repeated, encoded or escaped, which apps read differently")
	}
	_, isFile = params["filename"]
	return name, isFile, nil
}

// nameParameters counts "name=" in lower-case headers, and its odd forms:
// "name*=" and "name =".
func nameParameters(head string) (plain, odd int) {
	for {
		before, after, found := strings.Cut(head, "name")
		if !found {
			return plain, odd
		}
		head = after
		if !strings.HasSuffix(strings.TrimRight(before, " \t"), ";") {
			continue
		}
		if strings.HasPrefix(after, "=") {
			plain++
		} else if rest := strings.TrimLeft(after, " \t"); strings.HasPrefix(rest, "=") || strings.HasPrefix(rest, "*") {
			odd++
		}
	}
}

func (h partHeaders) decode(value string, c charset.Charset) (string, field.Flaw) {
	switch strings.ToLower(h.transferEncoding) {
	case "", "7bit", "8bit", "binary":
	default:
		return "", field.Encoded
	}
	if h.contentType != "" {
		_, params, err := mime.ParseMediaType(h.contentType)
		if name := params["charset"]; name != "" {
			c, err = charset.Lookup(name)
		}
		if err != nil {
			return "", field.NotText
		}
	}
	value, valid := c.Decode(value)
	if !valid {
		return "", field.NotText
	}
	return value, 0
}

// MayHavePart reports whether a forgiving app might find a part of this name in
// a body that [Multipart] does not take. It errs towards yes.
func MayHavePart(body, name string) bool {
	for rest := strings.ToLower(body); ; {
		_, after, found := strings.Cut(rest, "content-")
		if !found {
			return false
		}
		var head string
		head, rest, _ = strings.Cut(after, crlf+crlf)
		if _, odd := nameParameters(head); odd > 0 || strings.Contains(head, ` name="=?`) {
			return true
		}
		head, _ = unescape(strings.ReplaceAll(head, `\`, ""))
		for word := range strings.FieldsFuncSeq(head, func(r rune) bool { return strings.ContainsRune("=:;,'\" \t\r\n", r) }) {
			if field.Alike(word, name) {
				return true
			}
		}
	}
}
