package request

import (
	"iter"
	"strings"
	"unicode/utf8"

	"github.com/authzen-pep/authzen-pep/internal/request/field"
	"github.com/authzen-pep/authzen-pep/internal/request/form"
	"github.com/authzen-pep/authzen-pep/pep"
)

const (
	headerKind field.Kind = "header"
	cookieKind field.Kind = "cookie"
)

// headersObject is request.headers.
type headersObject struct{ request *pep.Request }

func (o headersObject) Field(name string) (any, bool, error) {
	name = strings.ToLower(name)
	for _, h := range o.request.Headers {
		if SameHeader(h.Name, name) && h.Name != name {
			return nil, false, headerKind.Misspelt(name)
		}
	}
	value, lines := o.request.Headers.Lookup(name)
	switch {
	case name == "host": // only some proxies list it among the headers
		return present(o.request.Host)
	case lines == 0:
		return nil, false, nil
	case !utf8.ValidString(value):
		return nil, false, headerKind.Flawed(name, field.NotText)
	}
	return value, true, nil
}

func (o headersObject) Whole() (map[string]any, error) {
	lines := make(map[string]pep.Headers, len(o.request.Headers))
	for _, h := range o.request.Headers {
		if !utf8.ValidString(h.Name) || !utf8.ValidString(h.Value) {
			return nil, headerKind.Flawed(h.Name, field.NotText)
		}
		lines[h.Name] = append(lines[h.Name], h)
	}
	whole := make(map[string]any, len(lines))
	for name, headers := range lines {
		whole[name] = headers.Get(name)
	}
	return whole, nil
}

// SameHeader reports whether two lower-case names are the same to servers that
// follow CGI, such as PHP, Rack and WSGI, which write "_" for "-" and ".".
func SameHeader(a, b string) bool {
	if len(a) != len(b) {
		return false
	}
	for i := range len(a) {
		if a[i] != b[i] && (!isSeparator(a[i]) || !isSeparator(b[i])) {
			return false
		}
	}
	return true
}

func isSeparator(c byte) bool { return c == '-' || c == '_' || c == '.' }

// cookiesObject is request.cookies.
type cookiesObject struct{ view *View }

func (o cookiesObject) Field(name string) (any, bool, error) {
	return single(cookieKind, name, o.view.cookies())
}

func (o cookiesObject) Whole() (map[string]any, error) { return whole(cookieKind, o.view.cookies()) }

// Cookie reads a cookie as a single value, without any quotes around it.
func Cookie(headers pep.Headers, name string) (value string, found bool, err error) {
	var buffer [16]form.Field
	read := field.Single[string]{Kind: cookieKind, Name: name, Equal: field.SameText}
	for _, f := range appendCookies(buffer[:0], headers) {
		if !field.Alike(f.Name, name) {
			continue
		}
		if err := read.Add(f); err != nil {
			return "", false, err
		}
	}
	return read.Value, read.Found, nil
}

// Cookies yields the name and value of every cookie, as sent.
func Cookies(headers pep.Headers) iter.Seq2[string, string] {
	return func(yield func(name, value string) bool) {
		for _, h := range headers {
			if h.Name != "cookie" {
				continue
			}
			for piece := range strings.SplitSeq(h.Value, ";") {
				if name, value := form.CookiePair(piece); name != "" && !yield(name, value) {
					return
				}
			}
		}
	}
}

func appendCookies(cookies []form.Field, headers pep.Headers) []form.Field {
	for _, h := range headers {
		if h.Name == "cookie" {
			cookies = form.AppendCookies(cookies, h.Value)
		}
	}
	return cookies
}
