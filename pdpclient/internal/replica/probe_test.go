package replica

import (
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/url"
	"testing"
	"time"

	"github.com/authzen-pep/authzen-pep/internal/dialect"
	"github.com/authzen-pep/authzen-pep/pdpclient/internal/exchange"
)

func TestALongRetryAfterPausesCallsOnlyBriefly(t *testing.T) {
	pdp := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Retry-After", "3600")
		w.WriteHeader(http.StatusTooManyRequests)
	}))
	defer pdp.Close()
	quiet := slog.New(slog.DiscardHandler)
	pool := NewPool(exchange.New(quiet, nil, exchange.Credentials{}), quiet)
	defer pool.Close()
	pool.Timeout = time.Minute
	pool.Probes = func() []Probe { return []Probe{{Job: Job[struct{}]{Message: dialect.Message{Path: "/", Body: "{}"}}}} }

	r := New(&url.URL{Scheme: "http", Host: pdp.Listener.Addr().String()}, nil)
	err := pool.sendAll(r)
	if until := r.pausedUntil.Load(); until == nil || time.Until(*until) > 10*time.Second {
		t.Errorf("after %v, calls pause until %v", err, until)
	}
}
