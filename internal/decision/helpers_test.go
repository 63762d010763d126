package decision_test

import (
	"context"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/authzen-pep/authzen-pep/authzen"
	"github.com/authzen-pep/authzen-pep/config"
	"github.com/authzen-pep/authzen-pep/internal/decision"
	"github.com/authzen-pep/authzen-pep/internal/decision/obligation"
	"github.com/authzen-pep/authzen-pep/pep"
)

const (
	question = authzen.Question(`{"subject":{"type":"user","id":"alice"},"action":{"name":"read"},"resource":{"type":"doc","id":"1"},"context":{}}`)

	notify    = `{"id":"n","properties":{"body":"hi","to":"bob"},"type":"notification"}`
	broken    = `{"id":"b","properties":{},"type":"broken"}`
	unknown   = `{"id":"u","properties":{},"type":"watermark"}`
	terminate = `{"id":"t","properties":{"subject":"carol"},"type":"session_termination"}`
	gold      = `{"id":"s","properties":{"acr_value":"gold","amr_values":["mfa"]},"type":"step-up"}`

	hooks = `
obligations:
  notification: {webhook: HOOK/ok}
  session_termination: {webhook: HOOK/ok}
  broken: {webhook: HOOK/fail}
`
)

func permit(context string) authzen.Answer { return authzen.Answer{Decision: true, Context: context} }
func deny(context string) authzen.Answer   { return authzen.Answer{Context: context} }

func obliged(obligations ...string) string {
	return `{"obligations":[` + strings.Join(obligations, ",") + `]}`
}

func caseOf(answers ...authzen.Answer) *decision.Case {
	return &decision.Case{Questions: slices.Repeat([]authzen.Question{question}, len(answers)), Answers: answers}
}

// fixture is an enforcer with a record of what it posted and purged.
type fixture struct {
	*decision.Enforcer
	mu   sync.Mutex
	done []string
}

// compile reads rules in which HOOK stands for a webhook's server.
func compile(tb testing.TB, rules string) *fixture {
	tb.Helper()
	f := &fixture{}
	if strings.Contains(rules, "HOOK") {
		server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			body, _ := io.ReadAll(r.Body)
			f.note(string(body))
			if r.URL.Path != "/ok" {
				w.WriteHeader(http.StatusInternalServerError)
			}
		}))
		tb.Cleanup(server.Close)
		rules = strings.ReplaceAll(rules, "HOOK", server.URL)
	}
	root, err := config.Parse("rules.yaml", []byte("version: 1\n"+rules))
	if err != nil {
		tb.Fatal(err)
	}
	pool := obligation.NewPool(nil, func(_ context.Context, kind, id string) error {
		f.note("purge " + kind + " " + id)
		return nil
	})
	f.Enforcer = decision.Compile(root.Get("decision"), pool.Compile("app", root.Get("obligations")))
	if err := root.Err(); err != nil {
		tb.Fatal(err)
	}
	return f
}

func (f *fixture) note(what string) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.done = append(f.done, what)
}

func (f *fixture) wantDone(t *testing.T, want ...string) {
	t.Helper()
	f.mu.Lock()
	defer f.mu.Unlock()
	slices.Sort(f.done)
	if !slices.Equal(f.done, slices.Sorted(slices.Values(want))) {
		t.Errorf("carried out %q, want %q", f.done, want)
	}
}

// outcome gives a permit as a refusal with the code permitted.
func (f *fixture) outcome(t *testing.T, c *decision.Case) *pep.Refusal {
	t.Helper()
	err := f.Enforce(t.Context(), c)
	if err == nil {
		return &pep.Refusal{Code: pep.Permitted}
	}
	refusal, ok := errors.AsType[*pep.Refusal](err)
	if !ok || refusal.Detail == "" || refusal.Code.Status() == http.StatusOK {
		t.Fatalf("not a proper refusal: %#v", err)
	}
	return refusal
}
