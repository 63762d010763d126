package forwardauth

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/authzen-pep/authzen-pep/internal/engine/proxy"
	"github.com/authzen-pep/authzen-pep/internal/frontend"
	"github.com/authzen-pep/authzen-pep/internal/frontend/forwardauth/http1"
	"github.com/authzen-pep/authzen-pep/pep"
)

// timeoutHeader is how long Envoy waits. It overwrites a client's own.
const timeoutHeader = "x-envoy-expected-rq-timeout-ms"

// read recovers the original request from a check, whose headers it takes over.
// Even with an error it fills in what it can, for the log.
func (s Style) read(check *http1.Request, request *pep.Request) error {
	c := requiredHeaders{style: s, headers: check.Headers}
	switch s {
	case Envoy:
		readEnvoy(check, request)
	case Nginx:
		request.Method = c.one("X-Original-Method")
		c.readURL(request)
		if check.Cut { // nginx has passed on the length of the client's body.
			request.BodyState = pep.BodyUnsent
		}
	case Forwarded:
		request.Method, request.Target = c.one("X-Forwarded-Method"), c.one("X-Forwarded-Uri")
		request.Scheme, request.Host = scheme(c.one("X-Forwarded-Proto")), c.one("X-Forwarded-Host")
		if len(check.Body) > 0 || check.Shed { // Traefik's forwardBody sends all of a body, or refuses the request
			request.Body, request.BodyState = check.Body, bodyState(check.Cut)
		}
	default:
		c.fail("the server has no style of forward auth; set PEP_HTTP_STYLE")
	}
	if s != Envoy {
		c.readApp(check.Target, request)
	}
	request.CannotRemove = s != Envoy
	request.Headers = slices.DeleteFunc(check.Headers, func(h pep.Header) bool { return s.belongsToCheck(h.Name) })
	if request.BodyState == pep.BodyWhole {
		request.Headers = append(request.Headers, pep.Header{Name: "content-length", Value: strconv.Itoa(len(request.Body))})
	}
	request.Source = lastAddress(request.Headers.Get("x-forwarded-for"))
	request.TraceParent, request.TraceState = request.Headers.Get("traceparent"), request.Headers.Get("tracestate")
	return c.err
}

// readEnvoy takes a body for empty only if Envoy's header says that it was
// buffered. Otherwise the check has a content-length of 0 whatever the client sends.
func readEnvoy(check *http1.Request, request *pep.Request) {
	request.Method, request.Target, request.Host = check.Method, check.Target, check.Headers.Get("host")
	request.Scheme = cmp.Or(check.Headers.Get("x-forwarded-proto"), "http")
	if marker, lines := check.Headers.Lookup(frontend.PartialBodyHeader); lines > 0 || len(check.Body) > 0 || check.Shed {
		request.Body, request.BodyState = check.Body, bodyState(check.Cut || lines > 0 && marker != "false")
	}
}

func bodyState(cut bool) pep.BodyState {
	if cut {
		return pep.BodyCut
	}
	return pep.BodyWhole
}

// scheme undoes Traefik's naming of upgrades.
func scheme(proto string) string {
	switch proto {
	case "ws":
		return "http"
	case "wss":
		return "https"
	default:
		return proto
	}
}

// belongsToCheck reports whether a header tells of the check, not of the request.
func (s Style) belongsToCheck(name string) bool {
	switch name {
	case "host", "connection", "content-length", "transfer-encoding":
		return true
	case frontend.PartialBodyHeader, timeoutHeader:
		return s == Envoy
	case "x-original-method", "x-original-url":
		return s == Nginx
	case "x-forwarded-method", "x-forwarded-uri":
		return s == Forwarded
	default:
		return false
	}
}

// budget is how long the check may take. Only Envoy says how long it waits.
func (s Style) budget(check *http1.Request) time.Duration {
	if s == Envoy {
		if ms, err := strconv.ParseInt(check.Headers.Get(timeoutHeader), 10, 32); err == nil && ms > 0 {
			return frontend.Budget(time.Duration(ms) * time.Millisecond)
		}
	}
	return frontend.Longest
}

// lastAddress is the entry of X-Forwarded-For that the proxy added: its client.
func lastAddress(list string) netip.Addr {
	address, _ := netip.ParseAddr(strings.TrimSpace(list[strings.LastIndexByte(list, ',')+1:])) // zero stands for unknown
	return address.Unmap()
}

// requiredHeaders reads the headers that describe the request, and keeps the first error.
type requiredHeaders struct {
	style   Style
	headers pep.Headers
	err     error
}

// one demands a single line, since one of two lines may be the client's own.
func (c *requiredHeaders) one(name string) string {
	value, lines := c.headers.Lookup(strings.ToLower(name))
	if lines != 1 || value == "" {
		c.fail(fmt.Sprintf("it must send exactly one %s header, since PEP_HTTP_STYLE is %s", name, c.style))
		return ""
	}
	return value
}

// readURL splits at the first slash and nowhere else, so that no character of a
// host can hide a part of the path.
func (c *requiredHeaders) readURL(request *pep.Request) {
	scheme, rest, found := strings.Cut(c.one("X-Original-URL"), "://")
	if !found || scheme != "http" && scheme != "https" {
		c.fail("it must send a whole URL in X-Original-URL: $scheme://$host$request_uri")
		return
	}
	request.Scheme, request.Host = scheme, rest
	if slash := strings.IndexByte(rest, '/'); slash >= 0 {
		request.Host, request.Target = rest[:slash], rest[slash:]
	}
}

func (c *requiredHeaders) fail(remedy string) {
	if c.err == nil {
		c.err = proxy.Misconfigured(remedy)
	}
}
