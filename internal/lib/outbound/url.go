package outbound

import (
	"cmp"
	"errors"
	"net/netip"
	"net/url"
	"strings"
)

// The errors of [ParseURL].
var (
	ErrNotHTTP  = errors.New("not an http or https URL")
	ErrUserinfo = errors.New("the URL holds a user or a password")
)

// ParseURL reads an http or https URL that has a host and no user. Its errors
// never repeat the text, which may hold a password.
func ParseURL(text string) (*url.URL, error) {
	u, err := url.Parse(text)
	switch {
	case err != nil || u.Hostname() == "" || u.Scheme != "https" && u.Scheme != "http":
		return nil, ErrNotHTTP
	case u.User != nil:
		return nil, ErrUserinfo
	}
	return u, nil
}

// Exposed reports whether calls to u leave this machine without TLS.
func Exposed(u *url.URL) bool {
	address, _ := netip.ParseAddr(u.Hostname())
	return u.Scheme == "http" && !address.IsLoopback() && !strings.EqualFold(u.Hostname(), "localhost")
}

// WithoutQuery returns a URL without its query, which may hold a key.
func WithoutQuery(address string) string {
	address, _, _ = strings.Cut(address, "?")
	return address
}

// Port returns the port of a URL, or else the default one of http or https.
func Port(u *url.URL) string { return cmp.Or(u.Port(), defaultPorts[u.Scheme]) }

var defaultPorts = map[string]string{"http": "80", "https": "443"}

// Origin returns a URL's scheme and host as browsers send them: in lower case, and without a default port.
func Origin(u *url.URL) string {
	host := strings.TrimSuffix(strings.ToLower(u.Host), ":")
	return u.Scheme + "://" + strings.TrimSuffix(host, ":"+defaultPorts[u.Scheme])
}
