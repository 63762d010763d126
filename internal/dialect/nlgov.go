package dialect

import (
	"fmt"
	"maps"
	"time"

	"github.com/authzen-pep/authzen-pep/authzen"
	"github.com/authzen-pep/authzen-pep/internal/lib/canon"
)

// NLGov is the Dutch government's profile of 1.0. It has no X-Request-ID; the
// trace and the time go in the context.
type NLGov struct{ V1 }

// Traits implements [Codec].
func (NLGov) Traits() Traits { return Traits{Metadata: true, Batches: true} }

// Ask implements [Codec].
func (n NLGov) Ask(call authzen.Call, questions []authzen.Question, semantic Semantic) (Message, error) {
	if call.Time.IsZero() {
		call.Time = time.Now()
	}
	stamped := make([]authzen.Question, len(questions))
	for i, question := range questions {
		var err error
		if stamped[i], err = stamp(question, call); err != nil {
			return Message{}, err
		}
	}
	return n.V1.Ask(call, stamped, semantic)
}

// Search implements [Codec]. The call's time must be set, since every page
// must be asked for with the same context.
func (n NLGov) Search(call authzen.Call, query authzen.Query, token string) (_ Message, err error) {
	if query.Question, err = stamp(query.Question, call); err != nil {
		return Message{}, err
	}
	return n.V1.Search(call, query, token)
}

// stamp adds the call's fields to a question's context. What the question
// states itself stays.
func stamp(question authzen.Question, call authzen.Call) (authzen.Question, error) {
	request, err := canon.DecodeObject([]byte(question))
	context := map[string]any{}
	maps.Copy(context, optional[map[string]any](request, "context", &err))
	if err != nil {
		return "", fmt.Errorf("reading a question: %w", err)
	}
	for name, value := range map[string]string{
		"time":        call.Time.UTC().Format(time.RFC3339),
		"traceparent": call.TraceParent,
		"tracestate":  call.TraceState,
	} {
		if context[name] == nil && value != "" {
			context[name] = value
		}
	}
	request["context"] = context
	stamped, err := text(request)
	return authzen.Question(stamped), err
}
