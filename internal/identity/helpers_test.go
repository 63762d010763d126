package identity

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/authzen-pep/authzen-pep/config"
	"github.com/authzen-pep/authzen-pep/internal/sandbox/issuer"
	"github.com/authzen-pep/authzen-pep/pep"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// Making a key is slow, so tests that never rotate share these issuers.
var (
	idpA = sync.OnceValue(func() *issuer.Issuer { return must(issuer.New("https://a.test")) })
	idpB = sync.OnceValue(func() *issuer.Issuer { return must(issuer.New("https://b.test")) })
)

func tokenOf(idp *issuer.Issuer, subject string, claims map[string]any) string {
	return must(idp.Token(subject, "docs", claims))
}

func writeFile(t testing.TB, name string, content []byte) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	if err := os.WriteFile(path, content, 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

// jwtOf is a jwt source with the issuer's keys in a file, and further settings.
func jwtOf(t testing.TB, idp *issuer.Issuer, more string) string {
	return fmt.Sprintf("- jwt: {issuer: %q, audiences: [docs], jwks_file: %q, %s}\n", idp.URL(), writeFile(t, "jwks.json", idp.JWKS()), more)
}

func compile(t testing.TB, pool *Pool, list string) *Sources {
	t.Helper()
	node := must(config.Parse("rules.yaml", []byte(list)))
	sources := pool.Compile(node)
	if err := node.Err(); err != nil {
		t.Fatal(err)
	}
	return sources
}

// with makes a request of "name: value" lines.
func with(lines ...string) *pep.Request {
	r := &pep.Request{}
	for _, line := range lines {
		name, value, _ := strings.Cut(line, ": ")
		r.Headers = append(r.Headers, pep.Header{Name: name, Value: value})
	}
	return r
}

func withBearer(token string) *pep.Request { return with("authorization: Bearer " + token) }

// outcome gives "anonymous", "as SUBJECT" or "CODE: error".
func outcome(ctx context.Context, sources *Sources, r *pep.Request) string {
	id, err := sources.Identify(ctx, r)
	refusal, refused := errors.AsType[*pep.Refusal](err)
	switch {
	case refused && id == nil:
		return string(refusal.Code) + ": " + err.Error()
	case err != nil:
		return fmt.Sprintf("broken result %v, %v", id, err)
	case id == nil:
		return "anonymous"
	}
	return "as " + id.Subject
}

// expect compares the outcome. For a refusal, want is its code, which may be
// followed by ": " and some words of the error.
func expect(t *testing.T, sources *Sources, r *pep.Request, want string) {
	t.Helper()
	got := outcome(t.Context(), sources, r)
	code, words, _ := strings.Cut(want, ": ")
	if gotCode, _, _ := strings.Cut(got, ": "); gotCode != code || !strings.Contains(got, words) {
		t.Errorf("got %q, want %q", got, want)
	}
}

// network serves a pool's calls from a handler without sockets, so that tests
// can run it on synctest's clock.
type network struct {
	handler http.Handler
	calls   atomic.Int64
	down    atomic.Bool
	panics  atomic.Bool
	gate    atomic.Pointer[chan struct{}] // if set, replies wait for it to close
}

func (n *network) RoundTrip(r *http.Request) (*http.Response, error) {
	n.calls.Add(1)
	if n.panics.Load() {
		panic("boom")
	}
	if n.down.Load() {
		return nil, errors.New("connection refused")
	}
	reply := httptest.NewRecorder()
	n.handler.ServeHTTP(reply, r)
	if gate := n.gate.Load(); gate != nil {
		select {
		case <-*gate:
		case <-r.Context().Done():
			return nil, r.Context().Err()
		}
	}
	return reply.Result(), nil
}

// hold delays replies until the returned function is called.
func (n *network) hold() (release func()) {
	gate := make(chan struct{})
	n.gate.Store(&gate)
	return func() { close(gate) }
}

func (n *network) expectCalls(t *testing.T, want int64) {
	t.Helper()
	if got := n.calls.Load(); got != want {
		t.Errorf("%d calls so far, want %d", got, want)
	}
}

func poolOn(handler http.Handler) (*Pool, *network) {
	pool, n := NewPool(nil), &network{handler: handler}
	pool.keyClient.Transport, pool.lookupClient.Transport = n, n
	return pool, n
}

func serve(t testing.TB, handler http.HandlerFunc) string {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	return server.URL
}

func replying(status int, body string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		w.WriteHeader(status)
		fmt.Fprint(w, body)
	}
}

// Identify is [Sources.IdentifyVisitor] without a login or logouts.
func (s *Sources) Identify(ctx context.Context, request *pep.Request) (*Identity, error) {
	return s.IdentifyVisitor(ctx, request, nil, nil)
}
