// Package refusal turns a verdict into what a refused caller sees, and keeps
// unsafe bytes out of everything that a front end writes.
package refusal

import (
	"cmp"
	"net/http"
	"strconv"

	"github.com/authzen-pep/authzen-pep/pep"
)

// CodeHeader carries the code of an outcome.
const CodeHeader = "x-authzen-code"

// retryAfter is in seconds. Breakers and queues recover in about that time.
const retryAfter = "1"

// Response is a refusal in HTTP's terms. All of it is valid UTF-8 without
// control characters.
type Response struct {
	Status  int
	Headers pep.Headers
	Body    string
}

// Code is the code under which a verdict refuses. One that gives none, or one
// of a pass, counts as a denial.
func Code(verdict *pep.Verdict) pep.Code {
	if verdict.Code == "" || verdict.Code.Status() == http.StatusOK || !safeValue(string(verdict.Code)) {
		return pep.Denied
	}
	return verdict.Code
}

// Status is the status of a refusal where the proxy relays any.
func Status(verdict *pep.Verdict) int {
	if redirects(verdict) {
		return http.StatusFound
	}
	return Code(verdict).Status()
}

// Render words a refusal for the caller who sent headers: a line of text for a
// gRPC client, a page for a browser and else an RFC 9457 problem document.
// The status is [Status], or what a proxy needs in its place.
func Render(headers pep.Headers, verdict *pep.Verdict, status int) Response {
	code := Code(verdict)
	p := problem{
		Status:    status,
		Title:     http.StatusText(status),
		Code:      code,
		Detail:    Text(cmp.Or(verdict.Detail, "The request was refused.")),
		RequestID: Text(verdict.RequestID),
	}
	r := Response{Status: status, Headers: make(pep.Headers, 0, 8+len(verdict.Response))}
	switch {
	case speaksGRPC(headers):
		r.add("content-type", "text/plain; charset=utf-8")
		r.add("grpc-status", strconv.Itoa(GRPCStatus(code)))
		r.Body = p.line()
	case PrefersHTML(headers):
		r.add("content-type", "text/html; charset=utf-8")
		r.add("content-security-policy", "default-src 'none'; style-src 'unsafe-inline'")
		r.Body = p.page()
	default:
		r.add("content-type", "application/problem+json")
		r.Body = p.document(verdict.Members)
	}
	r.add(CodeHeader, string(code))
	r.add("cache-control", "no-store")
	r.add("x-content-type-options", "nosniff")
	if redirects(verdict) {
		r.add("location", verdict.Location)
	}
	r.addVerdicts(verdict.Response)
	if _, lines := r.Headers.Lookup("retry-after"); lines == 0 && code.Status() == http.StatusServiceUnavailable {
		r.add("retry-after", retryAfter)
	}
	return r
}

func (r *Response) add(name, value string) {
	r.Headers = append(r.Headers, pep.Header{Name: name, Value: value})
}

// addVerdicts adds those of a verdict's headers that are safe and do not
// contradict our own.
func (r *Response) addVerdicts(headers pep.Headers) {
	own := r.Headers
	for _, header := range headers {
		if _, lines := own.Lookup(header.Name); lines == 0 && safeHeader(header) {
			r.Headers = append(r.Headers, header)
		}
	}
}

func redirects(verdict *pep.Verdict) bool {
	return verdict.Location != "" && safeValue(verdict.Location)
}

// GRPCStatus is the gRPC status code that fits a refusal. It is never OK.
func GRPCStatus(code pep.Code) int {
	const (
		invalidArgument   = 3
		permissionDenied  = 7
		resourceExhausted = 8
		internal          = 13
		unavailable       = 14
		unauthenticated   = 16
	)
	switch code.Status() {
	case http.StatusBadRequest:
		return invalidArgument
	case http.StatusUnauthorized:
		return unauthenticated
	case http.StatusRequestEntityTooLarge:
		return resourceExhausted
	case http.StatusInternalServerError:
		return internal
	case http.StatusServiceUnavailable:
		return unavailable
	default:
		return permissionDenied
	}
}
