package cors

import (
	"net/http"
	"net/url"
	"slices"
	"strings"

	"golang.org/x/net/http/httpguts"

	"github.com/authzen-pep/authzen-pep/pep"
)

// Preflight reports whether the request may pass as a browser's preflight.
// Anyone can send one, so nothing counts as one that could make an app act: a
// body, credentials or another method in disguise.
func (p *Policy) Preflight(request *pep.Request) bool {
	if p == nil || !p.preflight || request.Method != http.MethodOptions {
		return false
	}
	origin, origins := request.Headers.Lookup("origin")
	method := request.Headers.Get("access-control-request-method")
	return origins == 1 && origin != "" &&
		httpguts.ValidHeaderFieldName(method) && // A method is a token too; two lines have a comma.
		len(request.Body) == 0 && (request.BodyState == pep.BodyUnknown || request.BodyState == pep.BodyWhole) &&
		!slices.ContainsFunc(request.Headers, foreign) &&
		!namesMethod(request.Target)
}

// foreign reports whether no browser puts this header on a preflight.
func foreign(header pep.Header) bool {
	switch strings.Map(toDash, header.Name) {
	case "authorization", "cookie", "transfer-encoding", "upgrade",
		"x-http-method-override", "x-http-method", "x-method-override":
		return true
	case "content-length":
		return header.Value != "0"
	}
	return false
}

// namesMethod reports whether the query has _method, however an app may spell it.
func namesMethod(target string) bool {
	_, query, _ := strings.Cut(target, "?")
	for pair := range strings.FieldsFuncSeq(query, func(r rune) bool { return r == '&' || r == ';' }) {
		name, _, _ := strings.Cut(pair, "=")
		if decoded, err := url.QueryUnescape(name); err == nil {
			name = decoded
		}
		name, _, _ = strings.Cut(name, "\x00") // PHP reads no further.
		name, _, _ = strings.Cut(name, "[")
		if strings.EqualFold(strings.Map(toDash, strings.TrimSpace(name)), "-method") {
			return true
		}
	}
	return false
}

// toDash folds the characters that some servers take for one another in names.
func toDash(r rune) rune {
	if r == '_' || r == '.' {
		return '-'
	}
	return r
}
