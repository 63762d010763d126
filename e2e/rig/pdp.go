package rig

import (
	"io"
	"maps"
	"net/http"
	"strings"
	"testing"

	"github.com/go-json-experiment/json"

	"github.com/authzen-pep/authzen-pep/authzen"
	"github.com/authzen-pep/authzen-pep/internal/lib/canon"
	"github.com/authzen-pep/authzen-pep/internal/sandbox/cedarpdp"
)

// PDP is a policy decision point that records its calls. [App.Handle] lets a
// test write any reply, and [App.Close] takes it down.
type PDP struct{ *App }

// Decision is a fake PDP's answer to one question.
type Decision struct {
	Permit  bool           `json:"decision"`
	Context map[string]any `json:"context,omitempty"`
}

// NewPDP starts a fake PDP that permits everything until it is told otherwise.
func NewPDP(t testing.TB) *PDP {
	p := &PDP{NewApp(t)}
	p.Decide(func(authzen.Request) Decision { return Decision{Permit: true} })
	return p
}

// CedarPDP starts the embedded PDP. Entities may be empty.
func CedarPDP(t testing.TB, policies, entities string) *PDP {
	t.Helper()
	handler, err := cedarpdp.New([]byte(policies), []byte(entities))
	Must(t, err)
	p := &PDP{NewApp(t)}
	p.Handle(handler)
	return p
}

// Decide has decide answer each question, single or of a batch, from now on.
// It may block, and may run concurrently. Metadata and searches are 404.
func (p *PDP) Decide(decide func(authzen.Request) Decision) {
	p.HandleFunc(func(w http.ResponseWriter, r *http.Request) {
		if !isEvaluation(r.URL.Path) {
			http.NotFound(w, r)
			return
		}
		body, _ := io.ReadAll(r.Body) // a cut body does not parse
		questions, batch, err := readQuestions(body)
		if err != nil {
			http.Error(w, err.Error(), http.StatusBadRequest)
			return
		}
		var decisions []Decision
		for _, question := range questions {
			decisions = append(decisions, decide(question))
		}
		var reply any = decisions[0]
		if batch {
			reply = map[string]any{"evaluations": decisions}
		}
		w.Header().Set("Content-Type", "application/json")
		_ = json.MarshalWrite(w, reply)
	})
}

// Reply answers every call with this status and JSON text from now on.
func (p *PDP) Reply(status int, body string) {
	p.HandleFunc(func(w http.ResponseWriter, r *http.Request) {
		_, _ = io.Copy(io.Discard, r.Body)
		w.Header().Set("Content-Type", "application/json")
		w.WriteHeader(status)
		_, _ = io.WriteString(w, body)
	})
}

// Calls returns the single and batch evaluation calls so far.
func (p *PDP) Calls() []Seen {
	return p.seenIf(func(seen *Seen) bool { return isEvaluation(seen.Target) })
}

// Questions returns the questions of those calls, with a batch's defaults applied.
func (p *PDP) Questions(t testing.TB) []authzen.Request {
	t.Helper()
	var all []authzen.Request
	for _, call := range p.Calls() {
		questions, _, err := readQuestions([]byte(call.Body))
		Must(t, err)
		all = append(all, questions...)
	}
	return all
}

func isEvaluation(path string) bool { return strings.HasPrefix(path, "/access/v1/evaluation") }

// readQuestions returns at least one question, or an error.
func readQuestions(body []byte) (questions []authzen.Request, batch bool, err error) {
	defaults, err := canon.DecodeObject(body)
	if err != nil {
		return nil, false, err
	}
	items, _ := defaults["evaluations"].([]any)
	delete(defaults, "evaluations")
	batch = len(items) > 0
	if !batch {
		items = []any{nil}
	}
	for _, item := range items {
		members := maps.Clone(defaults)
		own, _ := item.(map[string]any)
		maps.Copy(members, own)
		text, _ := canon.Append(nil, members) // it was JSON before
		question, err := authzen.ParseQuestion(text)
		if err != nil {
			return nil, false, err
		}
		request, err := question.Request()
		if err != nil {
			return nil, false, err
		}
		questions = append(questions, request)
	}
	return questions, batch, nil
}
