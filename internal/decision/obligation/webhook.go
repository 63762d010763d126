package obligation

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strings"
	"time"

	"golang.org/x/net/http/httpguts"

	"github.com/authzen-pep/authzen-pep/authzen"
)

const (
	maxConnections = 128 // to one host
	maxReply       = 64 << 10
)

// newClient needs no closing: after a reload its connections idle out.
func newClient() *http.Client {
	return &http.Client{
		// A redirect to a login page would otherwise read as success.
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
		Transport: &http.Transport{
			Proxy:                  http.ProxyFromEnvironment,
			DialContext:            (&net.Dialer{Timeout: timeout}).DialContext,
			TLSHandshakeTimeout:    timeout,
			ForceAttemptHTTP2:      true,
			DisableCompression:     true,
			MaxConnsPerHost:        maxConnections,
			MaxIdleConnsPerHost:    maxConnections,
			IdleConnTimeout:        30 * time.Second,
			MaxResponseHeaderBytes: maxReply,
		},
	}
}

// post sends the obligation to its webhook, once. Any 2xx meets it.
func (r *Runner) post(ctx context.Context, call authzen.Call, o *Obligation) error {
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, r.webhooks[o.Type], strings.NewReader(o.JSON))
	if err != nil {
		return withoutURL(err)
	}
	for name, value := range map[string]string{
		"Content-Type": "application/json",
		"X-Request-Id": call.RequestID,
		"Traceparent":  call.TraceParent,
		"Tracestate":   call.TraceState,
	} {
		if value != "" && httpguts.ValidHeaderFieldValue(value) {
			request.Header.Set(name, value)
		}
	}
	response, err := r.client.Do(request)
	if err != nil {
		return withoutURL(err)
	}
	defer response.Body.Close()
	_, _ = io.CopyN(io.Discard, response.Body, maxReply) // Only so that the connection can be used again.
	if response.StatusCode/100 != 2 {
		return fmt.Errorf("its webhook answered %d", response.StatusCode)
	}
	return nil
}

// withoutURL keeps the webhook's URL, which often holds a secret, out of the log.
func withoutURL(err error) error {
	if wrapper, ok := errors.AsType[*url.Error](err); ok {
		err = wrapper.Err
	}
	return fmt.Errorf("calling its webhook: %w", err)
}
