// Package dryrun puts made-up requests through the server's own engine. It
// explains one such request, or runs a table of them with what is expected.
package dryrun

import (
	"cmp"
	"fmt"
	"net/netip"
	"strconv"
	"strings"
	"time"

	"golang.org/x/net/http/httpguts"

	"github.com/authzen-pep/authzen-pep/pep"
)

// Spec describes a request in curl's terms.
type Spec struct {
	Method string
	// URL may lack its scheme, or be only a path. It is taken byte for byte.
	URL string
	// Headers holds lines such as "Accept: text/html".
	Headers []string
	// Body, unless nil, is a form unless Headers give a content type.
	Body []byte

	// IP is the client's address, and Peer its mTLS principal.
	IP, Peer string
	// Claims, unless nil, stands in for a verified credential.
	Claims map[string]any
}

// Request returns the request as a proxy that buffers bodies would describe it.
func (s *Spec) Request() (*pep.Request, error) {
	r := &pep.Request{Method: s.Method, Body: s.Body, BodyState: pep.BodyWhole, Peer: s.Peer, Time: time.Now()}
	if !httpguts.ValidHeaderFieldName(s.Method) {
		return nil, fmt.Errorf("%q is not a method; give one such as GET before the URL", s.Method)
	}
	var err error
	if r.Source, err = netip.ParseAddr(cmp.Or(s.IP, "127.0.0.1")); err != nil {
		return nil, fmt.Errorf("%q is not an IP address", s.IP)
	}
	r.Scheme, r.Host, r.Target = splitURL(s.URL)
	for _, line := range s.Headers {
		name, value, found := strings.Cut(line, ":")
		if !found || !httpguts.ValidHeaderFieldName(name) {
			return nil, fmt.Errorf(`the header %.20q is not of the form "Name: value"`, name)
		}
		if name, value = strings.ToLower(name), strings.Trim(value, " \t"); name == "host" {
			r.Host = value
		} else {
			r.Headers = append(r.Headers, pep.Header{Name: name, Value: value})
		}
	}
	if s.Body != nil {
		addMissing(r, "content-type", "application/x-www-form-urlencoded")
		addMissing(r, "content-length", strconv.Itoa(len(s.Body)))
	}
	return r, nil
}

func addMissing(r *pep.Request, name, value string) {
	if _, lines := r.Headers.Lookup(name); lines == 0 {
		r.Headers = append(r.Headers, pep.Header{Name: name, Value: value})
	}
}

// splitURL cleans nothing, as net/url would: a bad path is there to be tried.
func splitURL(url string) (scheme, host, target string) {
	scheme = "http"
	if before, after, found := strings.Cut(url, "://"); found && !strings.ContainsAny(before, "/?") {
		scheme, url = strings.ToLower(before), after
	}
	end := strings.IndexAny(url+"/", "/?")
	return scheme, cmp.Or(url[:end], "localhost"), "/" + strings.TrimPrefix(url[end:], "/")
}
