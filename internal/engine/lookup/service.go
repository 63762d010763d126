package lookup

import (
	"bytes"
	"context"
	"errors"
	"net/http"
	"strings"
	"time"

	"github.com/authzen-pep/authzen-pep/authzen"
	"github.com/authzen-pep/authzen-pep/internal/lib/canon"
	"github.com/authzen-pep/authzen-pep/internal/lib/certs"
	"github.com/authzen-pep/authzen-pep/internal/lib/memo"
	"github.com/authzen-pep/authzen-pep/internal/lib/outbound"
	"github.com/authzen-pep/authzen-pep/internal/lib/safetext"
	"github.com/authzen-pep/authzen-pep/mapping"
)

const (
	timeout = 5 * time.Second
	// maxServiceCalls is how many calls one app may have under way to one service.
	maxServiceCalls = 64
	// maxReply bounds the text of a reply, and maxMemory what that may take once it is decoded.
	maxReply, maxMemory = 256 << 10, 2 << 20
	// After forgetAfter without a call, a service is taken to be gone from the rules.
	forgetAfter = 10 * time.Minute
)

// service is one origin that one app calls. It has its own turns, so that one which hangs delays no other.
type service struct {
	origin string
	client *outbound.Client
	calls  *memo.Calls[Reply]
	used   time.Time // The client's lock guards it.
}

type serviceKey struct{ app, origin, caFile string }

func (c *Client) serviceFor(app string, call *mapping.Lookup) (*service, error) {
	u, err := outbound.ParseURL(call.URL)
	if err != nil {
		return nil, err
	}
	key := serviceKey{app, u.Scheme + "://" + u.Host, call.CAFile}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.services[key] == nil {
		c.forgetUnused()
		host := strings.Clone(u.Hostname())
		secure, err := certs.Client(c.logger, certs.Files{CA: call.CAFile}, func() []string { return []string{host} })
		if err != nil {
			return nil, err
		}
		c.services[key] = &service{
			origin: key.origin, calls: memo.NewCalls[Reply](c.logger, "making a lookup", maxServiceCalls),
			client: outbound.New(outbound.Options{TLS: secure, ConnectTimeout: timeout, IdleTimeout: 30 * time.Second, PingAfter: timeout / 2, Gzip: true}),
		}
	}
	c.services[key].used = time.Now()
	return c.services[key], nil
}

func (c *Client) forgetUnused() {
	for key, s := range c.services {
		if time.Since(s.used) > forgetAfter {
			s.client.Close()
			delete(c.services, key)
		}
	}
}

// Close closes every connection, which ends the calls under way.
func (c *Client) Close() {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, s := range c.services {
		s.client.Close()
	}
}

// headerOf copies what comes from the request, since the call may outlive that.
func headerOf(call *mapping.Lookup, trace authzen.Call) http.Header {
	header := http.Header{}
	for name, value := range map[string]string{"X-Request-Id": trace.RequestID, "Traceparent": trace.TraceParent, "Tracestate": trace.TraceState} {
		if value != "" && safetext.Plain(value) {
			header.Set(name, strings.Clone(value))
		}
	}
	for _, h := range call.Headers {
		header.Set(h.Name, strings.Clone(h.Value))
	}
	return header
}

// ask makes one call. Its errors hold nothing of the URL or the reply, which may be secret.
func (s *service) ask(call *mapping.Lookup, header http.Header) (Reply, error) {
	ctx, cancel := context.WithTimeout(context.Background(), timeout)
	defer cancel()
	status, body, err := s.client.Fetch(ctx, call.Method, call.URL, header, call.Body, maxReply)
	switch {
	case err != nil || status == http.StatusNotFound:
		return Reply{}, err
	case status/100 != 2:
		return Reply{}, outbound.Unexpected(status)
	}
	return decode(bytes.TrimPrefix(body, []byte("\uFEFF")))
}

// decode first works out the memory that a reply will take, since small maps take a hundred times their text.
func decode(text []byte) (Reply, error) {
	const perMap, perValue = 352, 64
	count := func(mark string) int { return bytes.Count(text, []byte(mark)) }
	size := len(text) + perMap*count("{") + perValue*(count(",")+count("[")+1)
	if size > maxMemory {
		return Reply{}, errors.New("the reply holds too many values; ask the service for fewer")
	}
	value, err := canon.Decode(text)
	if err != nil {
		return Reply{}, errors.New("the reply is not JSON with unique member names")
	}
	return Reply{Value: value, Size: size}, nil
}
