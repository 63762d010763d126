package form

import (
	"cmp"
	"errors"
	"mime"
	"strings"

	"golang.org/x/net/http/httpguts"

	"github.com/authzen-pep/authzen-pep/internal/request/charset"
	"github.com/authzen-pep/authzen-pep/internal/request/field"
)

// maxPartHeaders is how many headers ASP.NET Core allows a part.
const maxPartHeaders = 16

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
	name, flaw, err := parseDisposition(headers.disposition, head)
	if err != nil {
		return Field{}, err
	}
	name, nameFlaw := decode(name, c)
	if flaw == field.File {
		return Field{Name: name, Flaw: flaw}, nil
	}
	value, valueFlaw := headers.decode(value, c)
	return Field{Name: name, Value: value, Flaw: cmp.Or(nameFlaw, valueFlaw, flaw)}, nil
}

func parsePartHeaders(head string) (partHeaders, error) {
	var headers partHeaders
	if strings.Count(head, crlf) >= maxPartHeaders {
		return headers, errors.New("a part has too many headers")
	}
	for line := range strings.SplitSeq(head, crlf) {
		name, value, found := strings.Cut(line, ":")
		if !found || !httpguts.ValidHeaderFieldName(name) || !httpguts.ValidHeaderFieldValue(value) {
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
func parseDisposition(disposition, head string) (name string, _ field.Flaw, err error) {
	kind, params, err := mime.ParseMediaType(disposition)
	name = params["name"]
	if err != nil || kind != "form-data" || name == "" {
		return "", 0, errors.New(`a part has no valid "Content-Disposition: form-data" with a name`)
	}
	quoted := strings.Contains(disposition, `="`+name+`"`)
	written := quoted || strings.Contains(disposition, "="+name) && !strings.Contains(name, "'")
	plain, odd := nameParameters(strings.ToLower(head))
	if plain != 1 || odd != 0 || !written || strings.Contains(name, "=?") || strings.ContainsAny(name, `\";`) {
		return "", 0, errors.New("a part's name is repeated, encoded or escaped, which apps read differently")
	}
	if _, isFile := params["filename"]; isFile {
		return name, field.File, nil
	}
	// A field has "form-data" and a name, and nothing else. Anything more may make an app miss the
	// name, or take the part for a file.
	if len(params) > 1 || !strings.HasPrefix(disposition, "form-data;") || strings.Count(disposition, ";") > 1 ||
		strings.Count(strings.ToLower(head), "filename") > strings.Count(strings.ToLower(name), "filename") {
		return name, field.Hidden, nil
	}
	return name, 0, nil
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
	if strings.HasPrefix(value, "\ufeff") {
		return value, field.Mislabelled // ASP.NET Core takes it for a byte order mark, and drops it.
	}
	if h.contentType == "" {
		return decode(value, c)
	}
	kind, params, err := mime.ParseMediaType(h.contentType)
	own, lookupErr := charset.Lookup(params["charset"])
	switch {
	case err != nil || lookupErr != nil:
		return "", field.NotText
	case kind == "application/octet-stream" || strings.HasPrefix(kind, "multipart/"):
		return "", field.Hidden // Express takes it for a file.
	case params["charset"] == "":
		return decode(value, c)
	case c.Handling == charset.Heeded && !c.IsUTF8() && !charset.IsASCII(value):
		return value, field.Mislabelled // Some apps go by the body's label, and some by the part's.
	case c.Handling != charset.Unknown:
		own.Handling = charset.Ignored
	}
	return decode(value, own)
}
