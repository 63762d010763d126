package identity

import (
	"cmp"
	"context"
	"crypto/tls"
	"fmt"
	"maps"
	"net/http"
	"time"

	"github.com/authzen-pep/authzen-pep/internal/lib/outbound"
)

const (
	remoteTimeout = 5 * time.Second
	// pingAfter finds a dead connection in about the time that one call may take.
	pingAfter   = 4 * time.Second
	maxDocument = 1 << 20
	maxReply    = 256 << 10
)

// newClient sets no limit on connections. Each source limits its own calls, so one
// that hangs leaves room for another on the same host.
func newClient(secure *tls.Config) *outbound.Client {
	return outbound.New(outbound.Options{TLS: secure, ConnectTimeout: remoteTimeout, IdleTimeout: 30 * time.Second, PingAfter: pingAfter, Gzip: true})
}

// call is one HTTP request.
type call struct {
	method, url string
	header      http.Header
	body        string
	accept      string // JSON, if empty
	limit       int    // of the reply's body
}

// String leaves out the URL's query, which may hold a key.
func (c call) String() string { return c.method + " " + outbound.WithoutQuery(c.url) }

// do returns the reply's status, and its body if that is a success.
func (c call) do(ctx context.Context, client *outbound.Client) (status int, body []byte, err error) {
	ctx, cancel := context.WithTimeout(ctx, remoteTimeout)
	defer cancel()
	header := http.Header{"Accept": {cmp.Or(c.accept, "application/json")}}
	maps.Copy(header, c.header)
	status, body, err = client.Fetch(ctx, c.method, c.url, header, c.body, c.limit)
	if err != nil {
		return 0, nil, fmt.Errorf("%v: %w", c, err)
	}
	return status, body, nil
}

func (c call) unexpected(status int) error {
	return fmt.Errorf("%v: %w", c, outbound.Unexpected(status))
}

func hostOf(address string) string {
	u, err := outbound.ParseURL(address)
	if err != nil {
		return ""
	}
	return u.Hostname()
}

func isWebURL(text string) bool {
	_, err := outbound.ParseURL(text)
	return err == nil
}
