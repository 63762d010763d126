// Package forwardauth answers proxies that ask over HTTP: Envoy's http_service,
// nginx's auth_request, Traefik's forwardAuth and Caddy's forward_auth.
package forwardauth

import (
	"context"
	"errors"
	"log/slog"
	"net/http"
	"slices"
	"strings"
	"time"

	"golang.org/x/net/http/httpguts"
	"golang.org/x/time/rate"

	"github.com/authzen-pep/authzen-pep/internal/engine/refusal"
	"github.com/authzen-pep/authzen-pep/internal/frontend"
	"github.com/authzen-pep/authzen-pep/internal/frontend/forwardauth/http1"
	"github.com/authzen-pep/authzen-pep/pep"
)

// Style says where a proxy puts the original request. It is never guessed, since
// the headers of the other styles are the client's to choose.
type Style string

// The styles.
const (
	Envoy     Style = "envoy"     // the check is the request itself
	Nginx     Style = "nginx"     // X-Original-Method and X-Original-URL
	Forwarded Style = "forwarded" // X-Forwarded-Method, -Proto, -Host and -Uri
)

const (
	// bodyHeader repeats a refusal's body for nginx, which drops the body itself.
	bodyHeader = "x-authzen-body"
	// maxBodyHeader keeps a reply within nginx's default buffer of 4 KiB.
	maxBodyHeader = 2560
)

// Server has the methods Serve, Drain and Shutdown.
type Server struct {
	http1.Server
	style      Style
	checker    pep.Checker
	complaints rate.Sometimes
}

// New returns a server that keeps up to maxBody bytes of a body.
func New(style Style, checker pep.Checker, maxBody int64) *Server {
	s := &Server{style: style, checker: checker, complaints: rate.Sometimes{Interval: 10 * time.Second}}
	s.Handle = s.handle
	if style != Nginx { // nginx never sends a body, but may announce the client's
		s.MaxBody = maxBody
	}
	return s
}

func (s *Server) handle(check *http1.Request, err error) http1.Response {
	call := &frontend.Call{Request: pep.Request{Time: time.Now()}}
	until := call.Request.Time.Add(s.style.budget(check))
	connection := check.Headers.Get("connection")
	if err == nil {
		err = s.style.read(check, &call.Request)
	}
	if err != nil {
		s.complaints.Do(func() { slog.Warn("a forward-auth check cannot be read, and was refused", "error", err) })
		return s.style.refuse(check.Headers, unreadable(err))
	}
	verdict := call.Check(context.Background(), s.checker, until)
	if verdict.Pass && namesAny(connection, verdict.Set) {
		// Envoy forwards this header on an upgrade, and cannot be told to rewrite it.
		verdict = pep.Verdict{Code: pep.BadRequest, RequestID: verdict.RequestID, Detail: "The Connection header names a header that is set for the app."}
	}
	if !verdict.Pass {
		return s.style.refuse(call.Request.Headers, &verdict)
	}
	return s.style.pass(&verdict)
}

// namesAny reports whether a Connection header would have a later proxy drop one of headers.
func namesAny(connection string, headers pep.Headers) bool {
	return connection != "" && slices.ContainsFunc(headers, func(h pep.Header) bool {
		return httpguts.HeaderValuesContainsToken([]string{connection}, h.Name)
	})
}

func unreadable(err error) *pep.Verdict {
	if known, ok := errors.AsType[*pep.Refusal](err); ok {
		return &pep.Verdict{Code: known.Code, Detail: known.Detail}
	}
	if errors.Is(err, http1.ErrTooLarge) {
		return &pep.Verdict{Code: pep.TooLarge, Detail: "The request's headers are larger than 1 MiB."}
	}
	return &pep.Verdict{Code: pep.BadRequest, Detail: "The check is not a whole, well-formed HTTP/1.1 request."}
}

// pass puts the headers for the request and those for the response in one reply.
// The proxy's lists say which goes where, so a name can have only one use.
func (s Style) pass(verdict *pep.Verdict) http1.Response {
	headers := make(pep.Headers, 0, 2+len(verdict.Set)+len(verdict.Remove)+len(verdict.Response))
	headers = append(append(headers, pep.Header{Name: refusal.CodeHeader, Value: refusal.Text(string(verdict.Code))}), verdict.Set...)
	if s == Envoy && len(verdict.Remove) > 0 {
		headers = append(headers, pep.Header{Name: "x-envoy-auth-headers-to-remove", Value: strings.Join(verdict.Remove, ",")})
	} else {
		for _, name := range verdict.Remove {
			headers = append(headers, pep.Header{Name: name})
		}
	}
	forRequest := headers
	for _, header := range verdict.Response {
		if _, lines := forRequest.Lookup(header.Name); lines == 0 && !slices.Contains(verdict.Remove, header.Name) {
			headers = append(headers, header)
		}
	}
	return http1.Response{Status: http.StatusOK, Headers: headers}
}

func (s Style) refuse(headers pep.Headers, verdict *pep.Verdict) http1.Response {
	response := refusal.Render(headers, verdict, s.status(verdict))
	if s == Nginx && len(response.Body) <= maxBodyHeader {
		response.Headers = append(response.Headers, pep.Header{Name: bodyHeader, Value: response.Body})
	}
	return http1.Response(response)
}

// status is 403 where the proxy would take the true one for an error of ours.
// For nginx a redirect is a 401 with a Location.
func (s Style) status(verdict *pep.Verdict) int {
	status := refusal.Status(verdict)
	switch {
	case s == Nginx && refusal.Code(verdict).Status() == http.StatusUnauthorized:
		return http.StatusUnauthorized
	case s == Nginx, s == Envoy && status >= http.StatusInternalServerError:
		return http.StatusForbidden
	default:
		return status
	}
}
