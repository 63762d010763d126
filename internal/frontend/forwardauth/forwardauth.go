// Package forwardauth answers proxies that ask over HTTP: Envoy's http_service,
// nginx's auth_request, Traefik's forwardAuth and Caddy's forward_auth.
package forwardauth

import (
	"cmp"
	"context"
	"log/slog"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/net/http/httpguts"
	"golang.org/x/time/rate"

	"github.com/authzen-pep/authzen-pep/internal/engine/proxy"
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
	// replacesHeader tells nginx that the Cookie header is to change, since it cannot tell an empty header from none.
	replacesHeader = "x-authzen-replaces"
	// maxBodyHeader keeps a reply within nginx's default buffer of 4 KiB.
	maxBodyHeader = 2560
)

// Server has the methods Serve, Drain and Shutdown.
type Server struct {
	http1.Server
	style    Style
	decider  proxy.Decider
	warnings rate.Sometimes
}

// New returns a server that keeps as many bytes of a body as maxBody returns.
func New(style Style, decider proxy.Decider, maxBody func() int64, logger *slog.Logger) *Server {
	s := &Server{style: style, decider: decider, warnings: rate.Sometimes{Interval: 10 * time.Second}}
	s.Handle, s.Logger = s.handle, logger
	if style != Nginx { // nginx never sends a body, but may announce the client's.
		s.MaxBody = maxBody
	}
	return s
}

func (s *Server) handle(check *http1.Request, readErr error) (reply pep.Reply) {
	now := time.Now()
	call := &frontend.Call{Call: proxy.Call{
		Request: pep.Request{Time: now}, Relay: s.style.relay, Memory: check.Memory, BodyShed: check.Shed,
		// Envoy forwards this header on an upgrade, and cannot be told to rewrite it.
		Connection: check.Headers.Get("connection"),
	}}
	read := func() error {
		err := s.style.read(check, &call.Request)
		check.Body = nil // The engine may free it.
		return cmp.Or(readErr, err)
	}
	call.Answer(context.Background(), now.Add(s.style.budget(check)), s.Logger, read, s.decider, func(verdict pep.Verdict) {
		if verdict.Pass {
			reply = s.style.pass(&verdict)
		} else {
			reply = s.style.refuse(*verdict.Reply)
		}
	})
	if call.Unreadable != nil {
		s.warnings.Do(func() {
			s.Logger.Warn("a forward-auth check cannot be read, and was refused", "error", call.Unreadable)
		})
	}
	return reply
}

// pass puts the headers for the request and those for the response in one reply.
// The proxy's lists say which goes where, so a name can have only one use.
func (s Style) pass(verdict *pep.Verdict) pep.Reply {
	headers := make(pep.Headers, 0, 2+len(verdict.Set)+len(verdict.Remove)+len(verdict.Response))
	headers = append(append(headers, pep.Header{Name: refusal.CodeHeader, Value: refusal.Text(string(verdict.Code))}), verdict.Set...)
	if s == Envoy && len(verdict.Remove) > 0 {
		headers = append(headers, pep.Header{Name: "x-envoy-auth-headers-to-remove", Value: strings.Join(verdict.Remove, ",")})
	} else {
		for _, name := range verdict.Remove {
			headers = append(headers, pep.Header{Name: name})
		}
	}
	if _, lines := headers.Lookup("cookie"); s == Nginx && lines > 0 {
		headers = append(headers, pep.Header{Name: replacesHeader, Value: "cookie"})
	}
	forRequest := headers
	for _, header := range verdict.Response {
		if _, lines := forRequest.Lookup(header.Name); lines == 0 && !slices.Contains(verdict.Remove, header.Name) {
			headers = append(headers, header)
		}
	}
	return pep.Reply{Status: http.StatusOK, Headers: headers}
}

// refuse puts the caller's reply into the form that the proxy relays. nginx takes
// a redirect only as a 401 with a Location, and drops every body.
func (s Style) refuse(reply pep.Reply) pep.Reply {
	if s != Nginx {
		return reply
	}
	if reply.Status == http.StatusFound {
		reply.Status = http.StatusUnauthorized
	}
	reply.Headers = numberCookies(reply.Headers)
	if len(reply.Body) <= maxBodyHeader && httpguts.ValidHeaderFieldValue(reply.Body) {
		reply.Headers = append(slices.Clip(reply.Headers), pep.Header{Name: bodyHeader, Value: reply.Body})
	}
	return reply
}

// numberCookies gives each Set-Cookie after the first a name of its own, from
// x-authzen-cookie-2 on, since a variable of nginx can carry only one.
func numberCookies(headers pep.Headers) pep.Headers {
	headers, count := slices.Clone(headers), 0
	for i := range headers {
		if headers[i].Name != "set-cookie" {
			continue
		}
		if count++; count > 1 {
			headers[i].Name = "x-authzen-cookie-" + strconv.Itoa(count)
		}
	}
	return headers
}

// relay is the status that a refused caller gets. It is 403 where the proxy would
// take the true one for a pass, or for a failure of the check.
func (s Style) relay(status int) int {
	switch {
	case status < http.StatusMultipleChoices,
		s == Envoy && status >= http.StatusInternalServerError,
		s == Nginx && status != http.StatusUnauthorized && status != http.StatusFound:
		return http.StatusForbidden
	default:
		return status
	}
}
