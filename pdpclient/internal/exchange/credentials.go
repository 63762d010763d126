package exchange

import (
	"context"
	"net/http"
	"strings"

	"golang.org/x/net/http/httpguts"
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
	for name, values := range sent {
		switch name {
		case "Content-Type", "X-Request-Id", "Traceparent", "Tracestate":
			continue
		}
		for _, value := range values {
			// The last word is the secret, with or without a scheme before it. One of
			// a letter or two is none, and would blot out the message.
			if secret := value[strings.LastIndexByte(value, ' ')+1:]; len(secret) > 2 {
				body = strings.ReplaceAll(body, secret, "[hidden]")
			}
		}
	}
	return body
}
