package request

import (
	"mime"
	"net/http"
	"strings"

	"github.com/authzen-pep/authzen-pep/internal/request/charset"
	"github.com/authzen-pep/authzen-pep/pep"
)

const formType = "application/x-www-form-urlencoded"

// format is a kind of body that rules can read.
type format uint8

const (
	unknownFormat format = iota
	jsonFormat
	xmlFormat
	formFormat
	multipartFormat
)

// mediaType is a parsed Content-Type.
type mediaType struct {
	name   string
	format format
	params map[string]string
}

// mediaType parses the Content-Type, of which there must be one, with no parameter repeated.
func (v *View) mediaType() (mediaType, error) {
	return v.cache().mediaType.get(func() (mediaType, error) {
		header, lines := v.request.Headers.Lookup("content-type")
		if header == "" {
			return mediaType{}, refuse(pep.BadRequest, "The body has no Content-Type.")
		}
		name, params, err := mime.ParseMediaType(header)
		if err != nil || lines > 1 || hasMisleadingParameters(header, params) {
			return mediaType{}, refuse(pep.BadRequest, "The Content-Type is malformed, repeated, or has parameters that apps read differently.")
		}
		return mediaType{name, formatOf(name), params}, nil
	})
}

// hasMisleadingParameters reports whether an app would find other parameters in
// a Content-Type if it only searches the text for their names, or
// knows neither escapes nor RFC 2231.
func hasMisleadingParameters(sent string, params map[string]string) bool {
	header := strings.ToLower(sent)
	for _, name := range [...]string{"charset", "boundary", "action"} {
		written := strings.Count(header, name+"=")
		if value, stated := params[name]; stated {
			written -= 1 + strings.Count(strings.ToLower(value), name+"=")
		}
		if written != 0 || strings.Contains(header, name+"*") || strings.Contains(header, name+" =") {
			return true
		}
	}
	// PHP takes the first "boundary" that it finds, in lower case if it can, and then the next "=".
	_, afterWord, _ := strings.Cut(sent, "boundary")
	return strings.Contains(header, `\`) || params["boundary"] != "" &&
		(strings.Index(header, "boundary") != strings.Index(header, "boundary=") || strings.Index(afterWord, "=") > 0)
}

func formatOf(name string) format {
	switch {
	case name == formType:
		return formFormat
	case strings.HasPrefix(name, "multipart/"):
		return multipartFormat
	case name == "application/json", name == "text/json", strings.HasSuffix(name, "+json"):
		return jsonFormat
	case name == "application/xml", name == "text/xml", strings.HasSuffix(name, "+xml"):
		return xmlFormat
	}
	return unknownFormat
}

// mayBeForm reports whether some app would look for parameters in the body. PHP
// needs only the start of a Content-Type, and Rack none at all on a POST.
func (v *View) mayBeForm() bool {
	header := v.request.Headers.Get("content-type")
	if header == "" {
		return v.request.Method == http.MethodPost && (len(v.request.Body) > 0 || v.settings.Framework.Untyped)
	}
	for piece := range strings.SplitSeq(strings.ToLower(header), ",") {
		piece = strings.TrimSpace(piece)
		if strings.HasPrefix(piece, formType) || strings.HasPrefix(piece, "multipart/") {
			return true
		}
	}
	return false
}

// checkBodyHeaders refuses a header such as content_type, which servers that follow
// CGI may take for the real one.
func (v *View) checkBodyHeaders() error {
	for _, h := range v.request.Headers {
		for _, name := range [...]string{"content-type", "content-length", "content-encoding"} {
			if h.Name != name && SameHeader(h.Name, name) {
				return headerKind.Misspelt(name)
			}
		}
	}
	return nil
}

// queryCharset returns the charset of the query. Django takes it from the Content-Type.
func (v *View) queryCharset() (charset.Charset, error) {
	f := &v.settings.Framework
	if v.rawQuery == "" || f.Known() && !f.QueryCharset || !mayNameOtherCharset(v.request.Headers.Get("content-type")) {
		return charset.Charset{}, nil
	}
	media, err := v.mediaType()
	if err != nil {
		return charset.Charset{}, err
	}
	name := media.params["charset"]
	c, err := charset.Lookup(name)
	switch {
	case strings.EqualFold(name, "binary"), !f.Known() && (err == nil || charset.IsUTF16(name) && v.mayBeUTF16Document(media)):
		// Ordinary clients send these labels, and mean them for the body alone.
		return charset.Charset{}, nil
	case err != nil:
		return c, refuse(pep.AmbiguousRequest, "The Content-Type has a charset by which some apps would decode the query too; use UTF-8.")
	}
	c.Handling = charset.Ignored
	return c, nil
}

// mayNameOtherCharset is false of a Content-Type, even a malformed one, in which no
// app can find a charset other than UTF-8.
func mayNameOtherCharset(header string) bool {
	for rest := strings.ToLower(header); ; {
		_, after, found := strings.Cut(rest, "charset")
		if !found {
			return false
		}
		var label string
		if label, rest, _ = strings.Cut(after, ";"); label != "=utf-8" {
			return true
		}
	}
}

// mayBeUTF16Document reports whether a request is one that an ordinary client would
// label as UTF-16. Its query then has no %00, without which UTF-16 spells no ASCII name.
func (v *View) mayBeUTF16Document(media mediaType) bool {
	return (media.format == jsonFormat || media.format == xmlFormat) &&
		v.request.Method != http.MethodGet && v.request.Method != http.MethodHead && !strings.Contains(v.rawQuery, "%00")
}
