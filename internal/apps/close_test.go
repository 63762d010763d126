package apps_test

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/authzen-pep/authzen-pep/authzen"
	"github.com/authzen-pep/authzen-pep/internal/decision"
	"github.com/authzen-pep/authzen-pep/internal/sandbox/issuer"
	"github.com/authzen-pep/authzen-pep/pep"
)

func TestCloseLeavesNothingRunning(t *testing.T) {
	idp, err := issuer.New("https://idp.test")
	if err != nil {
		t.Fatal(err)
	}
	hanging := make(chan struct{}, 2)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch r.URL.Path {
		case "/hang":
			hanging <- struct{}{}
			<-r.Context().Done()
		case "/keys":
			_, _ = w.Write(idp.JWKS())
		}
	}))
	defer server.Close()
	before := goleak.IgnoreCurrent()

	rules := strings.ReplaceAll(`version: 1
identity:
  - jwt: {issuer: https://idp.test, audiences: any, jwks_url: "URL/keys"}
  - jwt: {issuer: https://hung.test, audiences: any, jwks_url: "URL/hang"}
  - whoami: {url: "URL/hang", cookies: [sid]}
obligations: {log: {webhook: "URL/hook"}}
`, "URL", server.URL)
	f := newFolder(t, map[string]string{"a.yaml": rules})
	store := f.load()
	app := store.For("a.test")
	err = app.Enforcer.Enforce(t.Context(), &decision.Case{
		Questions: []authzen.Question{"{}"},
		Answers:   []authzen.Answer{{Decision: true, Context: `{"obligations":[{"id":"1","type":"log","properties":{}}]}`}},
	})
	if err != nil {
		t.Fatal(err)
	}
	var callers sync.WaitGroup
	callers.Go(func() { _ = app.Identity.Warm(t.Context()) })
	callers.Go(func() {
		if _, err := app.Identity.IdentifyVisitor(t.Context(), &pep.Request{Headers: pep.Headers{{Name: "cookie", Value: "sid=1"}}}, nil, nil); err == nil {
			t.Error("a look-up that was cut short gave no error")
		}
	})
	<-hanging
	<-hanging
	// The connections of rules that a reload has replaced are closed too.
	f.write(map[string]string{"a.yaml": "version: 1"})
	if _, err := store.Reload(); err != nil {
		t.Fatal(err)
	}

	start := time.Now()
	store.Close()
	callers.Wait()
	if took := time.Since(start); took > 3*time.Second {
		t.Errorf("closing took %v", took)
	}
	goleak.VerifyNone(t, before)
}
