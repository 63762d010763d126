package request

import (
	"bytes"
	"errors"
	"strings"

	"github.com/authzen-pep/authzen-pep/internal/lib/canon"
	"github.com/authzen-pep/authzen-pep/internal/request/charset"
	"github.com/authzen-pep/authzen-pep/internal/request/document"
	"github.com/authzen-pep/authzen-pep/internal/request/field"
	"github.com/authzen-pep/authzen-pep/internal/request/form"
	"github.com/authzen-pep/authzen-pep/pep"
)

// body is request.body.
func (v *View) body() (any, error) { return v.cache().body.get(v.parseBody) }

func (v *View) parseBody() (any, error) {
	content, err := v.content()
	if err != nil {
		return nil, err
	}
	if len(content) == 0 {
		return map[string]any{}, nil
	}
	media, err := v.mediaType()
	if err != nil {
		return nil, err
	}
	switch media.format {
	case jsonFormat:
		value, err := document.JSON(content, media.params["charset"])
		return value, malformed("JSON", err)
	case xmlFormat:
		root, err := v.xml(content, media)
		if err != nil {
			return nil, err
		}
		return root.Document(), nil
	case formFormat, multipartFormat:
		if startsAsDocument(content) {
			return nil, refuse(pep.AmbiguousRequest, "The body is JSON or XML, but its Content-Type is that of a form, and apps differ in which they go by.")
		}
		list, err := v.form()
		if err != nil {
			return nil, err
		}
		return formObject{list}, nil
	default:
		return nil, errUnknownType()
	}
}

// startsAsDocument reports whether an app that ignores Content-Type could parse
// the start of content as JSON or XML, after any byte order mark.
func startsAsDocument(content []byte) bool {
	for _, c := range content {
		if strings.IndexByte(" \t\r\n\x00\xef\xbb\xbf\xfe\xff", c) < 0 {
			return c == '{' || c == '[' || c == '<'
		}
	}
	return false
}

func (v *View) xml(content []byte, media mediaType) (*document.Element, error) {
	return v.cache().xml.get(func() (*document.Element, error) {
		root, err := document.XML(content, media.params["charset"])
		return root, malformed("XML", err)
	})
}

// form returns the fields of a form or multipart body, and none for any other.
func (v *View) form() (*fields, error) {
	p := v.cache()
	if !p.hasForm {
		p.hasForm = true
		if v.mayBeForm() {
			p.form.Fields, p.formErr = v.parseForm()
		}
	}
	return &p.form, p.formErr
}

func (v *View) parseForm() ([]form.Field, error) {
	raw := v.request.Body
	content, err := v.content()
	if v.request.Headers.Get("content-type") == "" {
		// Only Rack reads this body as a form, so a fault in it refuses nothing.
		return hiddenFields(raw), nil
	}
	if err != nil || len(raw) == 0 {
		return nil, err
	}
	media, err := v.mediaType()
	if err != nil {
		return nil, err
	}
	c, err := charset.Lookup(media.params["charset"])
	if err != nil {
		return nil, malformed("form data", err)
	}
	switch {
	case media.format == multipartFormat:
		return v.parseMultipart(content, media.params["boundary"], c)
	case media.format != formFormat:
		return nil, errUnknownType()
	case v.isEncoded():
		// PHP ignores Content-Encoding, and finds fields in the compressed bytes.
		return append(form.URLEncoded(string(content), c), hiddenFields(withoutContent(raw, content))...), nil
	}
	return form.URLEncoded(string(content), c), nil
}

func (v *View) parseMultipart(content []byte, boundary string, c charset.Charset) ([]form.Field, error) {
	list, err := form.Multipart(string(content), boundary, c)
	if err == nil && v.isEncoded() && bytes.Contains(withoutContent(v.request.Body, content), []byte("\n--"+boundary+"\r\n")) {
		err = errors.New("its compressed bytes hold parts of their own")
	}
	return list, malformed("multipart form data", err)
}

// withoutContent returns gzip data with its content taken out, if that is stored
// uncompressed. The rest is what only an app that ignores the encoding reads.
func withoutContent(raw, content []byte) []byte { return bytes.Replace(raw, content, []byte("&"), 1) }

func hiddenFields(data []byte) []form.Field {
	return form.Mark(form.URLEncoded(string(data), charset.Charset{}), field.Hidden)
}

func errUnknownType() error {
	return refuse(pep.BadRequest, "The body's Content-Type is not one that can be checked: JSON, XML, a form or multipart.")
}

// malformed makes a parser's error, if any, a refusal.
func malformed(format string, err error) error {
	switch {
	case err == nil:
		return nil
	case errors.Is(err, canon.ErrTooDeep):
		return refuse(pep.TooLarge, "The body is %v.", err)
	}
	return refuse(pep.BadRequest, "The body is not valid %s: %v.", format, err)
}
