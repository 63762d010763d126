package pdpclient_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"go.uber.org/goleak"

	"github.com/authzen-pep/authzen-pep/authzen"
	"github.com/authzen-pep/authzen-pep/internal/lib/canon"
	"github.com/authzen-pep/authzen-pep/pdpclient"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const (
	permit    = `{"decision":true}`
	deny      = `{"decision":false}`
	wellKnown = "/.well-known/authzen-configuration"
	// longTimeout is a timeout that no test reaches.
	longTimeout = time.Minute
)

// received is a request that a fake PDP got.
type received struct {
	Method, URI, Body string
	Header            http.Header
}

// fake is a PDP on loopback that records its requests.
type fake struct {
	*httptest.Server
	mu  sync.Mutex
	got []received
}

type handler func(w http.ResponseWriter, r *http.Request, body string)

func unstarted(t testing.TB, handle handler) *fake {
	t.Helper()
	f := &fake{}
	f.Server = httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		f.mu.Lock()
		f.got = append(f.got, received{r.Method, r.RequestURI, string(body), r.Header})
		f.mu.Unlock()
		w.Header().Set("Content-Type", "application/json")
		handle(w, r, string(body))
	}))
	t.Cleanup(func() {
		f.CloseClientConnections()
		f.Close()
	})
	return f
}

func serve(t testing.TB, handle handler) *fake {
	t.Helper()
	f := unstarted(t, handle)
	f.Start()
	return f
}

func (f *fake) requests() []received {
	f.mu.Lock()
	defer f.mu.Unlock()
	return slices.Clone(f.got)
}

func (f *fake) uris() (uris []string) {
	for _, r := range f.requests() {
		uris = append(uris, r.URI)
	}
	return uris
}

func say(w http.ResponseWriter, format string, args ...any) { _, _ = fmt.Fprintf(w, format, args...) }

// replies answers with each body in turn, and then stays with the last.
func replies(bodies ...string) handler {
	var mu sync.Mutex
	return func(w http.ResponseWriter, _ *http.Request, _ string) {
		mu.Lock()
		defer mu.Unlock()
		say(w, "%s", bodies[0])
		if len(bodies) > 1 {
			bodies = bodies[1:]
		}
	}
}

func status(code int) handler {
	return func(w http.ResponseWriter, _ *http.Request, _ string) { w.WriteHeader(code) }
}

func hang(_ http.ResponseWriter, r *http.Request, _ string) { <-r.Context().Done() }

// decides is a 1.0 PDP for single and batch calls. It permits resources whose id
// starts with "yes", and answers 400 to a call with one that starts with "bad".
func decides(w http.ResponseWriter, r *http.Request, body string) {
	batch, err := parseBatch(body)
	var decisions []string
	if len(batch.Evaluations) == 0 {
		batch.Evaluations = []authzen.Request{batch.Defaults}
	}
	for _, request := range batch.Evaluations {
		id, _ := request.Resource.ID.(string)
		if err != nil || strings.HasPrefix(id, "bad") {
			w.WriteHeader(http.StatusBadRequest)
			return
		}
		yes := strings.HasPrefix(id, "yes")
		decisions = append(decisions, fmt.Sprintf(`{"decision":%t}`, yes))
		if batch.Semantic == pdpclient.DenyOnFirstDeny && !yes || batch.Semantic == pdpclient.PermitOnFirstPermit && yes {
			break
		}
	}
	if strings.HasSuffix(r.URL.Path, "evaluations") {
		say(w, `{"evaluations":[%s]}`, strings.Join(decisions, ","))
	} else {
		say(w, "%s", decisions[0])
	}
}

// deadURL returns a URL on loopback that refuses connections. Its port stays
// taken by a connected socket, so that no other server can come to listen there.
func deadURL(t testing.TB) string {
	t.Helper()
	listener := serve(t, hang).Listener
	dialer := net.Dialer{LocalAddr: &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)}}
	connection, err := dialer.DialContext(t.Context(), "tcp", listener.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = connection.Close() })
	return "http://" + connection.LocalAddr().String()
}

// connect returns a client that has a long timeout and does no discovery, unless the options say otherwise.
func connect(t testing.TB, options pdpclient.Options, urls ...string) *pdpclient.Client {
	t.Helper()
	options.URLs = urls
	if options.Timeout == 0 {
		options.Timeout = longTimeout
	}
	if options.Discovery == "" {
		options.Discovery = "off"
	}
	if options.Dialect == pdpclient.Draft2023 {
		options.Token = func() string { return "mF_9.B5f-4.1JqM" }
	}
	client, err := pdpclient.New(options)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(client.Close)
	return client
}

func question(t testing.TB, text string) authzen.Question {
	t.Helper()
	q, err := authzen.ParseQuestion([]byte(text))
	if err != nil {
		t.Fatal(err)
	}
	return q
}

// about returns whether alice may read each of these documents.
func about(ids ...string) []authzen.Question {
	questions := make([]authzen.Question, len(ids))
	for i, id := range ids {
		questions[i] = authzen.Question(`{"subject":{"type":"user","id":"alice"},"action":{"name":"read"},` +
			`"resource":{"type":"document","id":"` + id + `"},"context":{}}`)
	}
	return questions
}

func askOne(t testing.TB, client *pdpclient.Client, id string) authzen.Answer {
	t.Helper()
	return client.Evaluate(t.Context(), authzen.Call{}, about(id))[0]
}

func collect(ctx context.Context, client *pdpclient.Client, query authzen.Query) (results []string, _ error) {
	for page, err := range client.Search(ctx, authzen.Call{}, query) {
		if err != nil {
			return results, err
		}
		results = append(results, page.Results...)
	}
	return results, nil
}

func equal(t testing.TB, what string, got, want any) {
	t.Helper()
	if diff := cmp.Diff(want, got); diff != "" {
		t.Errorf("%s (-want +got):\n%s", what, diff)
	}
}

func equalJSON(t testing.TB, got, want string) {
	t.Helper()
	values := make([]any, 2)
	for i, text := range []string{got, want} {
		var err error
		if values[i], err = canon.Decode([]byte(text)); err != nil {
			t.Fatalf("%v: %s", err, text)
		}
	}
	equal(t, "JSON", values[0], values[1])
}

func mentions(t testing.TB, err error, words ...string) {
	t.Helper()
	for _, word := range words {
		if err == nil || !strings.Contains(err.Error(), word) {
			t.Errorf("got error %v, want one with %q", err, word)
		}
	}
}

func eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	for start := time.Now(); !holds(); time.Sleep(20 * time.Millisecond) {
		if time.Since(start) > longTimeout {
			t.Fatalf("never happened: %s", what)
		}
	}
}

// outcomes spells answers with a letter each: permit, deny, rejected or unavailable.
func outcomes(answers ...authzen.Answer) string {
	var letters strings.Builder
	for _, answer := range answers {
		switch {
		case answer.Decision && answer.Err != nil:
			letters.WriteByte('!')
		case answer.Decision:
			letters.WriteByte('P')
		case answer.Err == nil:
			letters.WriteByte('D')
		case errors.Is(answer.Err, authzen.ErrRejected):
			letters.WriteByte('R')
		default:
			letters.WriteByte('U')
		}
	}
	return letters.String()
}
