package outbound

import (
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"strings"
)

// Fetch makes a call that changes nothing, and returns the reply's status, and its body
// if that is a success. It asks for JSON unless the header says otherwise. Its errors
// hold nothing of the URL or the reply, which may be secret.
func (c *Client) Fetch(ctx context.Context, method, url string, header http.Header, body string, limit int) (status int, _ []byte, _ error) {
	request, err := http.NewRequestWithContext(ctx, method, url, strings.NewReader(body))
	if err != nil {
		return 0, nil, Failure(err)
	}
	// The nil value is not sent. It lets net/http repeat a POST too when a pooled connection turns out to be closed.
	request.Header = http.Header{"Accept": {"application/json"}, "User-Agent": {"authzen-pep"}, "Idempotency-Key": nil}
	maps.Copy(request.Header, header)
	response, err := c.Do(request)
	if err != nil {
		return 0, nil, Failure(err)
	}
	defer response.Body.Close()
	reply, err := ReadBody(response, limit)
	switch {
	case response.StatusCode/100 != 2:
		return response.StatusCode, nil, nil
	case errors.Is(err, ErrTooLarge):
		return 0, nil, fmt.Errorf("the reply is longer than %d KiB", limit>>10)
	case err != nil:
		return 0, nil, Failure(err)
	}
	return response.StatusCode, reply, nil
}

// Failure is [SafeError] for a service of a rules file, with the remedy for an unknown authority.
func Failure(err error) error {
	if _, unknown := errors.AsType[x509.UnknownAuthorityError](err); unknown {
		return fmt.Errorf("%w; ca_file names a private CA", SafeError(err))
	}
	return SafeError(err)
}

// Unexpected is the error for a status that is of no use to the caller.
func Unexpected(status int) error {
	if status/100 == 3 {
		return fmt.Errorf("status %d, and redirects are not followed", status)
	}
	return fmt.Errorf("status %d", status)
}
