package obligation

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"strings"

	"golang.org/x/net/http/httpguts"

	"github.com/authzen-pep/authzen-pep/authzen"
	"github.com/authzen-pep/authzen-pep/internal/lib/outbound"
)

const maxReply = 64 << 10

// post sends the obligation to its webhook, once. Any 2xx meets it. No error holds
// the URL, which often has a secret in it.
func (r *Runner) post(ctx context.Context, call authzen.Call, o *Obligation) error {
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, r.webhooks[o.Type], strings.NewReader(o.JSON))
	if err != nil {
		return fmt.Errorf("calling its webhook: %w", outbound.SafeError(err))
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
		return fmt.Errorf("calling its webhook: %w", outbound.SafeError(err))
	}
	defer response.Body.Close()
	_, _ = io.CopyN(io.Discard, response.Body, maxReply) // Only so that the connection can be used again.
	if response.StatusCode/100 != 2 {
		return fmt.Errorf("its webhook answered %d", response.StatusCode)
	}
	return nil
}
