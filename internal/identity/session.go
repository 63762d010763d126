package identity

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"net/http"
	"path"
	"slices"
	"strings"
	"unicode"

	"golang.org/x/net/http/httpguts"

	"github.com/authzen-pep/authzen-pep/config"
	"github.com/authzen-pep/authzen-pep/internal/request"
	"github.com/authzen-pep/authzen-pep/internal/request/form"
	"github.com/authzen-pep/authzen-pep/pep"
)

const maxCookies = 32

// session is the parts of a request by which an app knows its user.
type session struct {
	cookies []string
	globs   []string // of folded cookie names
	headers []string // that hold a credential
	extras  []string // headers that only go along with one
}

// readSession reads the cookies and headers of a whoami source.
func readSession(n config.Node) session {
	var s session
	for _, item := range n.Get("cookies").Items() {
		pattern := item.Required().Text()
		if _, err := path.Match(pattern, ""); err != nil || strings.ContainsAny(pattern, "=;, ") {
			item.Errorf("%q is not a cookie's name, or a pattern such as session_*", pattern)
		}
		s.addCookie(pattern)
	}
	for _, item := range n.Get("headers").Items() {
		s.addHeader(headerName(item))
	}
	if n.IsMap() && len(s.cookies)+len(s.globs)+len(s.headers) == 0 {
		n.Errorf("whoami needs cookies or headers that hold the app's credential")
	}
	return s
}

func (s *session) addCookie(pattern string) {
	if strings.ContainsAny(pattern, `*?[\`) {
		s.globs = append(s.globs, foldCookieName(pattern))
	} else if !slices.Contains(s.cookies, pattern) {
		s.cookies = append(s.cookies, pattern)
	}
}

func (s *session) addHeader(name string) {
	switch name {
	case "user-agent", "accept", "accept-language", "x-real-ip", "x-forwarded-for", "x-forwarded-host", "x-forwarded-proto":
		s.extras = append(s.extras, name) // apps tie sessions to these
	default:
		s.headers = append(s.headers, name)
	}
}

// gather returns what is to be sent, which is nothing if the request has none
// of the credentials.
func (s *session) gather(headers pep.Headers, token bearer) (sent pep.Headers, withBearer bool, err error) {
	names, err := s.cookieNames(headers)
	if err != nil {
		return nil, false, err
	}
	cookies, err := request.SelectCookies(headers, names)
	if err != nil {
		return nil, false, err
	}
	if cookies != "" {
		sent = append(sent, pep.Header{Name: "cookie", Value: cookies})
	}
	for _, name := range s.headers {
		value, err := credential(headers, name)
		if err != nil {
			return nil, false, err
		}
		if value != "" && (name != authorization || !token.owned) {
			sent = append(sent, pep.Header{Name: name, Value: value})
			withBearer = withBearer || name == authorization
		}
	}
	if len(sent) == 0 {
		return nil, false, nil
	}
	for _, name := range s.extras {
		if value := headers.Get(name); value != "" {
			sent = append(sent, pep.Header{Name: name, Value: value})
		}
	}
	return sent, withBearer, nil
}

// cookieNames adds to the listed names each that matches a glob, even if only
// some apps would find it in the header.
func (s *session) cookieNames(headers pep.Headers) ([]string, error) {
	names := slices.Clip(s.cookies)
	if len(s.globs) == 0 {
		return names, nil
	}
	var room [16]form.Field
	for _, cookie := range form.AppendCookies(room[:0], headers.Get("cookie")) {
		if !s.matchesGlob(cookie.Name) || slices.Contains(names, cookie.Name) {
			continue
		}
		names = append(names, cookie.Name)
		if len(names) > len(s.cookies)+maxCookies {
			return nil, &pep.Refusal{Code: pep.TooLarge, Detail: fmt.Sprintf("The session has more than %d cookies.", maxCookies)}
		}
	}
	return names, nil
}

// matchesGlob is as lenient as any app, since the app itself is then asked what
// it makes of the cookie.
func (s *session) matchesGlob(name string) bool {
	return slices.ContainsFunc(s.globs, func(glob string) bool {
		matched, _ := path.Match(glob, foldCookieName(name))
		return matched
	})
}

func foldCookieName(name string) string {
	return strings.Map(func(r rune) rune {
		if r == '.' || r == ' ' || r == '/' {
			return '_'
		}
		return unicode.ToLower(r)
	}, name)
}

func digestOfHeaders(headers pep.Headers) digest {
	text := make([]byte, 0, 512)
	for _, header := range headers {
		text = append(append(text, header.Name...), ':')
		text = append(binary.AppendUvarint(text, uint64(len(header.Value))), header.Value...)
	}
	return sha256.Sum256(text)
}

// sendable copies the headers, since the look-up may outlive the request.
func sendable(headers pep.Headers) (http.Header, error) {
	header, size := http.Header{}, 0
	for _, line := range headers {
		size += len(line.Value)
		if size > maxCredential {
			return nil, &pep.Refusal{Code: pep.TooLarge, Detail: "The session's cookies and headers are longer than 64 KiB."}
		}
		if !httpguts.ValidHeaderFieldValue(line.Value) {
			return nil, &pep.Refusal{Code: pep.BadRequest, Detail: "The " + line.Name + " header has a control character."}
		}
		header.Set(line.Name, strings.Clone(line.Value))
	}
	return header, nil
}
