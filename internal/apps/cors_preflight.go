package apps

import (
	"net/http"
	"slices"

	"golang.org/x/net/http/httpguts"

	"github.com/authzen-pep/authzen-pep/pep"
)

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
		!slices.ContainsFunc(request.Headers, foreign)
}

// foreign reports whether no browser puts this header on a preflight.
func foreign(header pep.Header) bool {
	switch header.Name {
	case "authorization", "cookie", "transfer-encoding", "upgrade":
		return true
	case "content-length":
		return header.Value != "0"
	}
	return false
}
