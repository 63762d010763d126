package exchange

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/url"

	"github.com/authzen-pep/authzen-pep/internal/lib/outbound"
)

// ParseURL reads a URL that questions or credentials may be sent to. Its errors
// never repeat the text, which may hold a password.
func ParseURL(text string, allowHTTP bool) (*url.URL, error) {
	u, err := outbound.ParseURL(text)
	switch {
	case errors.Is(err, outbound.ErrUserinfo):
		return nil, errors.New("a URL may not hold a user or a password; send an Authorization header (PEP_PDP_HEADERS)")
	case err != nil:
		return nil, errors.New("expected a URL such as https://pdp.example.com")
	case !allowHTTP && outbound.Exposed(u):
		return nil, fmt.Errorf("plain http goes only to loopback, not to %s; use https, or allow it (PEP_PDP_ALLOW_HTTP=true) "+
			"where a mesh encrypts the connection", u.Host)
	}
	return u, nil
}

// SameOrigin reports whether two URLs name one server.
func SameOrigin(a, b *url.URL) bool { return outbound.Origin(a) == outbound.Origin(b) }

// Reach reports whether a token can be had and a connection made to a server.
// It sends the server no request, and so can say nothing of one behind a proxy.
func (c *Client) Reach(ctx context.Context, server *url.URL) *Fault {
	request := &http.Request{URL: server, Header: http.Header{}}
	if _, fault := c.authorize(ctx, request); fault != nil {
		return fault
	}
	if proxy, _ := http.ProxyFromEnvironment(request); proxy != nil {
		return nil
	}
	dial := (&net.Dialer{Timeout: connectTimeout}).DialContext
	if server.Scheme == "https" {
		dial = (&tls.Dialer{Config: c.tls}).DialContext
	}
	connection, err := dial(ctx, "tcp", net.JoinHostPort(server.Hostname(), outbound.Port(server)))
	if err != nil {
		return connectionFault(ctx, server.String(), err)
	}
	_ = connection.Close() // nothing was sent on it
	return nil
}
