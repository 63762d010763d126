package request

import (
	"iter"
	"net/url"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/authzen-pep/authzen-pep/internal/request/charset"
	"github.com/authzen-pep/authzen-pep/internal/request/field"
	"github.com/authzen-pep/authzen-pep/internal/request/form"
	"github.com/authzen-pep/authzen-pep/internal/request/framework"
	"github.com/authzen-pep/authzen-pep/pep"
)

const cookieKind field.Kind = "cookie"

// cookiesObject is request.cookies.
type cookiesObject struct{ view *View }

func (o cookiesObject) Field(name string) (any, bool, error) {
	if len(o.view.cookies().Fields) > field.MaxParameters {
		return nil, false, errTooManyCookies
	}
	_, found, err := cookieReader.single(name, o.view.cookies())
	if !found {
		return nil, false, err
	}
	value, err := o.value(name)
	return value, err == nil, err
}

// value reads a cookie that is known to be there, and to be sound without a framework.
func (o cookiesObject) value(name string) (string, error) {
	if o.view.settings.Framework.Known() && !isWrittenPlainly(o.view.request.Headers, name) {
		return "", cookieKind.Ambiguous(name, "is in one of several Cookie headers, or has white space where the app may not expect any")
	}
	var value string
	for sent, raw := range Cookies(o.view.request.Headers) {
		if sent != name {
			continue
		}
		decoded, err := o.view.settings.decodeCookie(name, raw)
		if err != nil {
			return "", err
		}
		if value != "" && value != decoded {
			return "", cookieKind.Repeated(name)
		}
		value = decoded
	}
	return value, nil
}

func (o cookiesObject) Whole() (map[string]any, error) {
	if len(o.view.cookies().Fields) > field.MaxParameters {
		return nil, errTooManyCookies
	}
	whole, err := cookieReader.whole(o.view.cookies())
	if err != nil {
		return nil, err
	}
	if _, lines := o.view.request.Headers.Lookup("cookie"); lines > 1 && o.view.settings.Framework.Known() {
		return nil, headerKind.Repeated("cookie")
	}
	for name, raw := range Cookies(o.view.request.Headers) {
		whole[name], err = o.view.settings.decodeCookie(name, raw)
		if err != nil {
			return nil, err
		}
	}
	return whole, nil
}

// isWrittenPlainly reports whether a cookie stands as browsers write it. Some servers
// join two headers with ",", and some keep white space as part of a name or a value.
func isWrittenPlainly(headers pep.Headers, name string) bool {
	header, lines := headers.Lookup("cookie")
	for piece := range strings.SplitSeq(header, ";") {
		if sent, value := form.CookiePair(piece); sent == name && strings.TrimLeft(piece, " ") != name+"="+value {
			return false
		}
	}
	return lines == 1
}

var errTooManyCookies = refuse(pep.TooLarge, "The request has more than %d cookies, where some apps stop reading.", field.MaxParameters)

var cookieReader = reader{kind: cookieKind, params: &framework.Params{}}

// decodeCookie reads a value, as it was sent, the way the framework does.
func (s *Settings) decodeCookie(name, raw string) (string, error) {
	f, value := &s.Framework, raw
	quoted := len(raw) > 1 && raw[0] == '"' && raw[len(raw)-1] == '"'
	if quoted {
		value = raw[1 : len(raw)-1]
	}
	switch {
	case f.Strict && strings.ContainsFunc(value, notCookieOctet):
		return "", cookieKind.Ambiguous(name, "has a character for which the app may drop it; percent-encode it")
	case f.Latin1 && !charset.IsASCII(value), strings.TrimFunc(value, unicode.IsSpace) != value && !quoted:
		return "", cookieKind.Ambiguous(name, "has a character that the app may read otherwise; percent-encode it")
	case quoted && strings.Contains(value, `\`), !f.Known() && needlessEscape.MatchString(value):
		return "", cookieKind.Ambiguous(name, "has an escape that only some apps undo")
	case f.KeepsQuotes:
		value = raw
	}
	if !f.Unescapes {
		return value, nil
	}
	unescape := url.PathUnescape
	if f.PlusIsSpace {
		unescape = url.QueryUnescape
	}
	value, err := unescape(value)
	switch {
	case err != nil:
		return "", cookieKind.Flawed(name, field.BadEscape)
	case !utf8.ValidString(value):
		return "", cookieKind.Flawed(name, field.NotText)
	case f.JSONPrefix != "" && strings.HasPrefix(value, f.JSONPrefix):
		return "", cookieKind.Ambiguous(name, "is marked as JSON, which the app would parse")
	}
	return value, nil
}

// notCookieOctet is true of what RFC 6265 does not allow in a value.
func notCookieOctet(r rune) bool { return r <= ' ' || r > '~' || strings.ContainsRune(`",;\`, r) }

// Cookie reads a cookie as a single value, without any quotes around it.
func Cookie(headers pep.Headers, name string) (value string, found bool, err error) {
	var buffer [16]form.Field
	return cookieKind.Text(name, appendCookies(buffer[:0], headers))
}

// SelectCookies returns a Cookie header with only these cookies, as they were sent. Each must
// read as a single value, or a service that gets them might see another session than the app does.
func SelectCookies(headers pep.Headers, names []string) (string, error) {
	if len(names) == 0 {
		return "", nil
	}
	for _, name := range names {
		if _, _, err := Cookie(headers, name); err != nil {
			return "", err
		}
	}
	pairs := make([]byte, 0, 256)
	for name, value := range Cookies(headers) {
		if slices.Contains(names, name) {
			pairs = append(append(append(append(pairs, "; "...), name...), '='), value...)
		}
	}
	return strings.TrimPrefix(string(pairs), "; "), nil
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
