package request

import (
	"mime"
	"net/http"
	"strings"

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
		if err != nil || lines > 1 || hasMisleadingParameters(strings.ToLower(header), params) {
			return mediaType{}, refuse(pep.BadRequest, "The Content-Type is malformed, repeated, or has parameters that apps read differently.")
		}
		return mediaType{formatOf(name), params}, nil
	})
}

// hasMisleadingParameters reports whether an app would find other parameters in
// a lower-case Content-Type if it only searches the text for their names, or
// knows neither escapes nor RFC 2231.
func hasMisleadingParameters(header string, params map[string]string) bool {
	for _, name := range [...]string{"charset", "boundary", "action"} {
		written := strings.Count(header, name+"=")
		if value, stated := params[name]; stated {
			written -= 1 + strings.Count(strings.ToLower(value), name+"=")
		}
		if written != 0 || strings.Contains(header, name+"*") || strings.Contains(header, name+" =") {
			return true
		}
	}
	// PHP takes the first "boundary" that it finds, and then the next "=".
	return strings.Contains(header, `\`) ||
		params["boundary"] != "" && strings.Index(header, "boundary") != strings.Index(header, "boundary=")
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
		return v.request.Method == http.MethodPost && len(v.request.Body) > 0
	}
	for piece := range strings.SplitSeq(strings.ToLower(header), ",") {
		piece = strings.TrimSpace(piece)
		if strings.HasPrefix(piece, formType) || strings.HasPrefix(piece, "multipart/") {
			return true
		}
	}
	return false
}
