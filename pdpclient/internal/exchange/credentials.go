package exchange

import (
	"context"
	"net/http"

	"golang.org/x/net/http/httpguts"

	"github.com/authzen-pep/authzen-pep/internal/lib/outbound"
)

// Credentials say who is asking. Each is optional, and is read for every call
// so that it can rotate.
type Credentials struct {
	Token   func() string
	Headers func() http.Header
	OAuth   *OAuth
}

// authorize puts the credentials on a request, and returns the bearer token.
func (c *Client) authorize(ctx context.Context, request *http.Request) (token string, _ *Fault) {
	if c.credentials.Headers != nil {
		for name, values := range c.credentials.Headers() {
			for _, value := range values {
				if !httpguts.ValidHeaderFieldName(name) || !httpguts.ValidHeaderFieldValue(value) {
					return "", Faultf(Refused, "a header for the PDP (PEP_PDP_HEADERS) has a character that HTTP does not allow")
				}
				request.Header.Add(name, value)
			}
		}
		if host := request.Header.Get("Host"); host != "" {
			request.Host = host
		}
	}
	if c.credentials.Token != nil {
		token = c.credentials.Token()
	}
	if c.tokens != nil {
		var err error
		if token, err = c.tokens.keeper.Get(ctx); err != nil {
			return "", c.tokens.fault(err)
		}
	}
	if !httpguts.ValidHeaderFieldValue(token) {
		return "", Faultf(Refused, "the token for the PDP (PEP_PDP_TOKEN) has a line break or another control character")
	}
	if token != "" {
		request.Header["Authorization"] = []string{"Bearer " + token}
	}
	return token, nil
}

// hideSecrets removes from an error body the credentials that it echoes.
func hideSecrets(body string, sent http.Header) string {
	credentials := sent.Clone()
	for _, name := range []string{"Content-Type", "X-Request-Id", "Traceparent", "Tracestate"} {
		delete(credentials, name)
	}
	return outbound.HideSecrets(body, "[hidden]", credentials)
}
