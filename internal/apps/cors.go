package apps

import (
	"net/http"
	"net/url"
	"slices"
	"strings"

	"golang.org/x/net/http/httpguts"

	"github.com/authzen-pep/authzen-pep/config"
	"github.com/authzen-pep/authzen-pep/internal/lib/outbound"
	"github.com/authzen-pep/authzen-pep/pep"
)

// exposed names the headers of a refusal that tell a script what to do next.
const exposed = "www-authenticate, retry-after, x-authzen-code"

// CORS is the cors key of a rules file. It lets browsers' preflights through,
// and lets scripts of listed origins read refusals. The app itself answers for
// CORS on requests that pass. A nil CORS does nothing.
type CORS struct {
	preflight bool
	anyOrigin bool
	origins   map[string]bool
}

// compileCORS reads the cors key, and returns nil if it is absent.
func compileCORS(node config.Node) *CORS {
	if !node.Exists() {
		return nil
	}
	node.Keys("preflight", "origins")
	p := &CORS{preflight: node.Get("preflight").Bool(), origins: map[string]bool{}}
	for _, item := range node.Get("origins").Items() {
		text := item.Text()
		if text == "*" {
			p.anyOrigin = true
		} else if origin, ok := serialize(text); ok {
			p.origins[origin] = true
		} else {
			item.Errorf(`%q is not an origin: write a scheme, an exact ASCII host and any port, as in https://app.example.com, or "*"`, text)
		}
	}
	return p
}

// serialize spells an origin as browsers send it.
func serialize(text string) (origin string, ok bool) {
	origin = strings.TrimSuffix(strings.ToLower(text), "/")
	u, err := url.Parse(origin)
	if err != nil || u.Hostname() == "" || origin != u.Scheme+"://"+u.Host || strings.HasSuffix(origin, ":") {
		return "", false
	}
	if strings.ContainsFunc(text, func(r rune) bool { return r == '*' || r == ',' || r > '~' }) {
		return "", false
	}
	return outbound.Origin(u), true
}

// Headers returns what to add to a refusal of the request. Only an origin that
// is listed by name may read the refusal of a call with credentials.
func (p *CORS) Headers(request *pep.Request) pep.Headers {
	if p == nil || !p.anyOrigin && len(p.origins) == 0 {
		return nil
	}
	// Even without CORS headers, the response depends on the origin.
	headers := pep.Headers{{Name: "vary", Value: "Origin"}}
	switch origin, lines := request.Headers.Lookup("origin"); {
	case lines == 1 && p.origins[origin]:
		headers = append(headers,
			pep.Header{Name: "access-control-allow-origin", Value: origin},
			pep.Header{Name: "access-control-allow-credentials", Value: "true"})
	case lines == 1 && p.anyOrigin:
		headers = append(headers, pep.Header{Name: "access-control-allow-origin", Value: "*"})
	default:
		return headers
	}
	return append(headers, pep.Header{Name: "access-control-expose-headers", Value: exposed})
}

// Preflight reports whether the request may pass as a browser's preflight.
// Anyone can send one, so nothing counts as one that could make an app act: a
// body or credentials. A method override is refused when the request is read.
func (p *CORS) Preflight(request *pep.Request) bool {
	if p == nil || !p.preflight || request.Method != http.MethodOptions {
		return false
	}
	origin, origins := request.Headers.Lookup("origin")
	method := request.Headers.Get("access-control-request-method")
	return origins == 1 && origin != "" &&
		httpguts.ValidHeaderFieldName(method) && // A method is a token too; two lines have a comma.
		len(request.Body) == 0 && (request.BodyState == pep.BodyUnknown || request.BodyState == pep.BodyWhole) &&
		!slices.ContainsFunc(request.Headers, neverOnPreflight)
}

// neverOnPreflight reports whether no browser puts this header on a preflight.
func neverOnPreflight(header pep.Header) bool {
	switch header.Name {
	case "authorization", "cookie", "transfer-encoding", "upgrade":
		return true
	case "content-length":
		return header.Value != "0"
	}
	return false
}
