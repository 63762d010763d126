package request

import (
	"bytes"
	"errors"
	"slices"
	"strings"

	"github.com/authzen-pep/authzen-pep/internal/request/charset"
	"github.com/authzen-pep/authzen-pep/internal/request/field"
	"github.com/authzen-pep/authzen-pep/internal/request/form"
	"github.com/authzen-pep/authzen-pep/pep"
)

// form returns the fields of a form or multipart body, and none for any other.
func (v *View) form() (*fields, error) { return parseFields(&v.cache().form, v.parseForm) }

func (v *View) parseForm() ([]form.Field, error) {
	if !v.mayBeForm() {
		return nil, nil
	}
	raw := v.request.Body
	content, err := v.content()
	if err := v.spend(formGrowth * max(len(raw), len(content))); err != nil {
		return nil, err
	}
	if v.request.Headers.Get("content-type") == "" {
		if v.settings.Framework.Untyped && (errors.Is(err, ErrBodyNotSent) || errors.Is(err, ErrBodyTooLarge)) {
			return nil, err
		}
		// Only Rack reads this body as a form, so a fault in it refuses nothing.
		return hiddenFields(raw)
	}
	dropsAll := v.settings.Framework.BadFormDropsAll
	if err != nil || len(raw) == 0 && !dropsAll {
		return nil, err
	}
	media, err := v.mediaType()
	if err != nil {
		return nil, err
	}
	c, err := v.formCharset(media)
	if err != nil {
		return nil, err
	}
	var list []form.Field
	text := string(content)
	switch media.format {
	case multipartFormat:
		list, err = v.parseMultipart(text, media.params["boundary"], c)
	case formFormat:
		list, err = v.parseURLEncoded(text, c)
	default:
		err = errUnknownType()
	}
	if err != nil {
		return nil, err
	}
	flaw := v.whyUnread(text, media, c)
	if dropsAll && (flaw == field.Unread || mayFail(list)) {
		return nil, refuse(pep.AmbiguousRequest, "The app may fail to read this form, and would then run without any parameter.")
	}
	v.markMissed(list, flaw)
	return list, nil
}

// mayFail reports whether ASP.NET Core may give up on a form with these fields.
func mayFail(list []form.Field) bool {
	const maxFields, maxName = 1024, 2048 / len("%00") // It counts a name's bytes as they were sent.
	return len(list) > maxFields || slices.ContainsFunc(list, func(f form.Field) bool {
		return len(f.Name) > maxName || f.Flaw == field.Hidden || strings.Contains(f.Name, "\x00") || strings.Contains(f.Value, "\x00")
	})
}

func (v *View) formCharset(media mediaType) (charset.Charset, error) {
	c, err := charset.Lookup(media.params["charset"])
	if f := &v.settings.Framework; f.FormCharset {
		c.Handling = charset.Heeded
	} else if f.Known() {
		c.Handling = charset.Ignored
	}
	return c, malformed("form data", err)
}

func (v *View) parseURLEncoded(text string, c charset.Charset) ([]form.Field, error) {
	list, err := form.URLEncoded(text, c, form.MaxFields)
	if err != nil || !v.isEncoded() {
		return list, malformed("form data", err)
	}
	// PHP ignores Content-Encoding, and finds fields in the compressed bytes.
	hidden, err := hiddenFields(v.withoutContent())
	return append(list, hidden...), err
}

func (v *View) parseMultipart(text, boundary string, c charset.Charset) ([]form.Field, error) {
	list, err := form.Multipart(text, boundary, c)
	if err == nil && v.isEncoded() && bytes.Contains(v.withoutContent(), []byte("\n--"+boundary+"\r\n")) {
		err = errors.New("its compressed bytes hold parts of their own")
	}
	return list, malformed("multipart form data", err)
}

// withoutContent returns a gzip body with its content taken out, if that is stored
// uncompressed. The rest is what only an app that ignores the encoding reads.
func (v *View) withoutContent() []byte {
	content, _ := v.content() // It has been read.
	return bytes.Replace(v.request.Body, content, []byte("&"), 1)
}

// hiddenFields reads data that is not meant as a form. Its limit grows with its
// size, since a large file has many an "&" by chance.
func hiddenFields(data []byte) ([]form.Field, error) {
	list, err := form.URLEncoded(string(data), charset.Charset{}, max(form.MaxFields, len(data)/16))
	return form.Mark(list, field.Hidden), malformed("form data", err)
}
