// Package revoke calls a running server's admin routes for blocks and purges, and words their replies.
package revoke

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/authzen-pep/authzen-pep/internal/cli/terminal"
	"github.com/authzen-pep/authzen-pep/internal/lib/outbound"
)

const (
	timeout = 30 * time.Second
	// maxReply has room for the longest list of blocks.
	maxReply = 256 << 20
)

// ErrRejected is wrapped by the error for a request that the server calls malformed.
var ErrRejected = errors.New("the server rejects the request")

// Client calls one server.
type Client struct {
	address, base, token string
	http                 http.Client
}

// NewClient takes a URL, or an address in the form of PEP_ADMIN_ADDR. The client uses no
// proxy and follows no redirect, since either could take the token elsewhere.
func NewClient(address, token string) (*Client, error) {
	transport := &http.Transport{DisableKeepAlives: true}
	c := &Client{address: address, base: strings.TrimSuffix(address, "/"), token: token, http: http.Client{
		Transport: transport, Timeout: timeout,
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}}
	if path, isUnix := strings.CutPrefix(address, "unix:"); isUnix {
		c.base = "http://localhost"
		transport.DialContext = func(ctx context.Context, _, _ string) (net.Conn, error) {
			return new(net.Dialer).DialContext(ctx, "unix", strings.TrimPrefix(path, "//"))
		}
	} else if host, port, err := net.SplitHostPort(address); err == nil && !strings.Contains(address, "/") {
		if host == "" || net.ParseIP(host).IsUnspecified() {
			host = "127.0.0.1"
		}
		c.base = "http://" + net.JoinHostPort(host, port)
	}
	if _, err := outbound.ParseURL(c.base); err != nil {
		return nil, errors.New("--admin must be host:port, unix:PATH, or an http or https URL without a user")
	}
	return c, nil
}

// call decodes the reply into result. A 502 is no error here: part of the work is done, and the reply says which.
func (c *Client) call(ctx context.Context, method, target string, body map[string]any, result any) (err error) {
	var sent []byte
	if body != nil {
		if sent, err = json.Marshal(body); err != nil {
			return fmt.Errorf("%w: %w", ErrRejected, err)
		}
	}
	request, err := http.NewRequestWithContext(ctx, method, c.base+target, bytes.NewReader(sent))
	if err != nil {
		return err
	}
	request.Header = http.Header{"Authorization": {"Bearer " + c.token}, "Content-Type": {"application/json"}}
	response, err := c.http.Do(request)
	if err != nil {
		return fmt.Errorf("the admin listener at %s does not answer; check that the server runs, and --admin or PEP_ADMIN_ADDR: %w", c.address, err)
	}
	defer response.Body.Close()
	text, err := io.ReadAll(io.LimitReader(response.Body, maxReply))
	if err != nil {
		return err
	}
	var reply struct {
		Error    string `json:"error"`
		Replicas int    `json:"replicas"`
		Blocks   any    `json:"blocks"`
	}
	switch status := response.StatusCode; {
	case json.Unmarshal(text, &reply) != nil, reply.Error == "" && (status != http.StatusOK || reply.Replicas == 0 && reply.Blocks == nil):
		return fmt.Errorf("%s answers %d, and not as an admin listener of this release does; check --admin or PEP_ADMIN_ADDR", c.address, status)
	case reply.Error == "" || reply.Replicas > 0:
		return json.Unmarshal(text, result)
	case status == http.StatusBadRequest:
		return fmt.Errorf("%w: %s", ErrRejected, terminal.Safe(reply.Error))
	default:
		return fmt.Errorf("the server answers %d: %s", status, terminal.Safe(reply.Error))
	}
}
