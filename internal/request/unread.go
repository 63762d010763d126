package request

import (
	"cmp"
	"iter"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/authzen-pep/authzen-pep/internal/request/charset"
	"github.com/authzen-pep/authzen-pep/internal/request/field"
	"github.com/authzen-pep/authzen-pep/internal/request/form"
	"github.com/authzen-pep/authzen-pep/internal/request/framework"
)

// markMissed gives the sound fields of a form the flaw, if any. Otherwise it marks
// those that are late for an app that counts the query's too, as Tomcat does.
func (v *View) markMissed(list []form.Field, flaw field.Flaw) {
	late := len(list)
	if v.rawQuery != "" {
		late = field.MaxParameters - strings.Count(v.rawQuery, "&") - 1
	}
	for i := range list {
		switch {
		case list[i].Flaw != 0 && list[i].Flaw != field.Late:
		case flaw != 0:
			list[i].Flaw = flaw
		case i >= late:
			list[i].Flaw = field.Late
		}
	}
}

// whyUnread returns no flaw if the app is sure to read this form. One that does not
// finds no fields, and runs whatever it runs by default.
func (v *View) whyUnread(text string, media mediaType, c charset.Charset) field.Flaw {
	f, headers := &v.settings.Framework, v.request.Headers
	multipart := media.format == multipartFormat
	switch {
	case !isPlainFormType(headers.Get("content-type")),
		v.mayMergeJSON(),
		f.NeedsLength && headers.Get("content-length") == "",
		f.Known() && v.isEncoded() && (multipart || !f.Gzip),
		f.MaxForm > 0 && len(text) > f.MaxForm,
		multipart && f.Known() && !endsPlainly(text),
		multipart && !withinLimits(&f.Bodies, form.Heads(text, media.params["boundary"])),
		!multipart && !utf8.ValidString(text) && (c.IsUTF8() || c.Handling == charset.Ignored):
		return field.Unread
	case !slices.Contains(v.settings.formMethodsFor(multipart), v.request.Method):
		return field.OtherMethod
	}
	return 0
}

// plainFormType is the Content-Type of a form as clients write it. Express, for one,
// reads no form if the header ends in ";" or has a tab.
var plainFormType = regexp.MustCompile(`^(` + formType + `|multipart/form-data)(; ?(?i:charset|boundary)=([\w!#$%&'*+.^|~-]+|"[ !#-~]+"))*$`)

func isPlainFormType(header string) bool {
	return header == formType || plainFormType.MatchString(header)
}

// endsPlainly reports whether a CRLF or nothing follows the last boundary. Go takes no bare LF.
func endsPlainly(body string) bool {
	end := body[strings.LastIndex(body, "--")+len("--"):]
	return end == "" || strings.HasPrefix(end, crlf)
}

// withinLimits reports whether a framework takes a multipart body with these parts.
func withinLimits(b *framework.Bodies, heads iter.Seq[string]) bool {
	count := 0
	for head := range heads {
		count++
		if count > cmp.Or(b.MaxParts, field.MaxParameters) || b.MaxPartHead > 0 && len(head)+len(crlf+crlf) > b.MaxPartHead ||
			b.UTF8Filenames && !utf8.ValidString(head) {
			return false
		}
	}
	return true
}

// formMethodsFor returns the methods on which the app reads one kind of form.
func (s *Settings) formMethodsFor(multipart bool) []string {
	switch {
	case s.formMethods != nil:
		return s.formMethods
	case !s.Framework.Known():
		return framework.WithBody
	case multipart:
		return s.Framework.MultipartMethods
	}
	return s.Framework.FormMethods
}
