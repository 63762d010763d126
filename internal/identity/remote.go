package identity

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strings"
	"time"
)

const (
	remoteTimeout = 5 * time.Second
	maxConns      = 128 // to one host
	maxDocument   = 1 << 20
	maxReply      = 256 << 10
)

// newClient returns a client that keeps no cookies and follows no redirect,
// which could carry a credential elsewhere.
func newClient() *http.Client {
	return &http.Client{
		Timeout:       remoteTimeout,
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
		Transport: &http.Transport{
			Proxy:                  http.ProxyFromEnvironment,
			DialContext:            (&net.Dialer{Timeout: remoteTimeout}).DialContext,
			TLSHandshakeTimeout:    remoteTimeout,
			ForceAttemptHTTP2:      true,
			MaxConnsPerHost:        maxConns,
			MaxIdleConnsPerHost:    maxConns,
			IdleConnTimeout:        30 * time.Second,
			MaxResponseHeaderBytes: 64 << 10,
		},
	}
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
func (c call) String() string {
	address, _, _ := strings.Cut(c.url, "?")
	return c.method + " " + address
}

// do returns the reply's status, and its body if that is a success.
func (c call) do(ctx context.Context, client *http.Client) (status int, body []byte, err error) {
	request, err := http.NewRequestWithContext(ctx, c.method, c.url, strings.NewReader(c.body))
	if err != nil {
		return 0, nil, c.failure(err)
	}
	request.Header = http.Header{"Accept": {cmp.Or(c.accept, "application/json")}, "User-Agent": {"authzen-pep"}}
	for name, values := range c.header {
		request.Header[name] = values
	}
	// No call changes anything, so net/http may repeat a POST too when a pooled
	// connection turns out to be closed. A nil value says so and is not sent.
	request.Header["Idempotency-Key"] = nil
	reply, err := client.Do(request)
	if err != nil {
		return 0, nil, c.failure(err)
	}
	defer reply.Body.Close()
	body, err = io.ReadAll(io.LimitReader(reply.Body, int64(c.limit)+1))
	switch {
	case reply.StatusCode/100 != 2:
		return reply.StatusCode, nil, nil
	case err != nil:
		return 0, nil, c.failure(err)
	case len(body) > c.limit:
		return 0, nil, fmt.Errorf("%v: the reply is longer than %d KiB", c, c.limit>>10)
	}
	return reply.StatusCode, body, nil
}

// failure words an error of net/http, less what that quotes of a malformed
// reply, which may echo the credential.
func (c call) failure(err error) error {
	if wrapped, ok := errors.AsType[*url.Error](err); ok {
		err = wrapped.Err
	}
	text, _, _ := strings.Cut(err.Error(), `"`)
	return fmt.Errorf("%v: %s", c, strings.TrimRight(text, ": "))
}

func (c call) unexpected(status int) error {
	if status/100 == 3 {
		return fmt.Errorf("%v: status %d, and redirects are not followed", c, status)
	}
	return fmt.Errorf("%v: status %d", c, status)
}

func getDocument(client *http.Client, address string) ([]byte, error) {
	get := call{method: http.MethodGet, url: address, limit: maxDocument}
	status, body, err := get.do(context.Background(), client)
	if err == nil && status != http.StatusOK {
		err = get.unexpected(status)
	}
	return body, err
}

func isWebURL(text string) bool {
	u, err := url.Parse(text)
	return err == nil && (u.Scheme == "http" || u.Scheme == "https") && u.Hostname() != "" && u.User == nil
}

// mayWait must come before remote work is started for a caller: a check that
// gets no place among the waiting ones is done as soon as it is asked.
func mayWait(ctx context.Context) error {
	select {
	case <-ctx.Done():
		return ctx.Err()
	default:
		return nil
	}
}

func wait(ctx context.Context, done <-chan struct{}) error {
	select {
	case <-done:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}
