package proxyconfig

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"strings"
)

// address is a host and port, or the path of a Unix socket.
type address struct {
	host, socket string
	port         uint64
}

func parseAddress(text string) (*address, error) {
	if path, ok := strings.CutPrefix(text, "unix:"); ok && path != "" {
		return &address{socket: path}, nil
	}
	host, digits, splitErr := net.SplitHostPort(text)
	port, portErr := strconv.ParseUint(digits, 10, 16)
	if splitErr != nil || portErr != nil || strings.ContainsAny(host, "/ ") {
		return nil, errors.New("must be host:port or unix:PATH")
	}
	return &address{host: host, port: port}, nil
}

// listening reads an address for Envoy to bind. No host means every interface.
func listening(text string) (*address, error) {
	a, err := parseAddress(text)
	if err != nil {
		return nil, err
	}
	a.host = cmp.Or(a.host, "0.0.0.0")
	if a.host == "localhost" {
		a.host = "127.0.0.1"
	}
	if a.IsName() {
		return nil, errors.New("must have an IP address, as Envoy binds no names")
	}
	return a, nil
}

// dialing reads an address for Envoy to call. A server that listens on every
// interface is called on loopback.
func dialing(text string) (*address, error) {
	a, err := parseAddress(text)
	if err != nil || a.socket != "" {
		return a, err
	}
	if a.port == 0 {
		return nil, errors.New("must have a port other than 0")
	}
	if ip, _ := netip.ParseAddr(a.host); a.host == "" || ip.IsUnspecified() {
		a.host = "127.0.0.1"
	}
	return a, nil
}

// takes reports whether a listener on a would get the calls to other.
func (a *address) takes(other *address) bool {
	own, _ := netip.ParseAddr(a.host)
	called, _ := netip.ParseAddr(strings.Replace(other.host, "localhost", "127.0.0.1", 1))
	return *a == *other || a.port == other.port && called.IsValid() &&
		(own == called || own.IsUnspecified() && called.IsLoopback() && own.Is4() == called.Is4())
}

// IsName reports whether the host must be looked up.
func (a *address) IsName() bool {
	_, err := netip.ParseAddr(a.host)
	return a.socket == "" && err != nil
}

// YAML writes the address as Envoy's Address message.
func (a *address) YAML() string {
	if a.socket != "" {
		return fmt.Sprintf("{pipe: {path: %s}}", quote(a.socket))
	}
	return fmt.Sprintf("{socket_address: {address: %s, port_value: %d}}", quote(a.host), a.port)
}
