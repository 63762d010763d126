package dialect

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/authzen-pep/authzen-pep/authzen"
)

// Draft2023 is the draft of 2023: one subject with a list of queries, and
// decisions that cover scopes.
type Draft2023 struct{}

// The only properties that the 2023 wire has.
const (
	identifiers    = "identifiers"
	attributeNames = "attributeNames"
)

// computed marks, in a skeleton, a value or properties that an expression will give.
const computed = "$"

// scope is a resource, a class of resources or some of their attributes.
type scope struct {
	ID         string   `json:"id,omitzero"`
	Type       string   `json:"type,omitzero"`
	Attributes []string `json:"attributeNames,omitempty"`
}

// query2023 is a question in the terms of the 2023 wire.
type query2023 struct {
	subject  map[string]any
	Action   string `json:"action"`
	Resource scope  `json:"resource"`
}

// Traits implements [Codec].
func (Draft2023) Traits() Traits {
	return Traits{RequestID: true, Batches: true, OneSubject: true, NeedsToken: true}
}

// Carries implements [Codec].
func (Draft2023) Carries(query authzen.Query) error {
	if query.For != "" {
		if _, err := searchPath2023(query.For); err != nil {
			return err
		}
	}
	request, err := query.Question.Request()
	if err != nil {
		return err
	}
	// What an expression will give is checked when the question is asked.
	if strings.HasPrefix(request.Subject.Type, computed) {
		request.Subject.Type = "aliases"
	} else if request.Subject.Type == "aliases" && len(request.Subject.Properties) == 0 && query.For != authzen.Subjects {
		return errNoIdentifiers
	}
	if request.Subject.Type == "aliases" {
		delete(request.Subject.Properties, computed)
	}
	delete(request.Resource.Properties, computed)
	return fits2023(request)
}

// Ask implements [Codec] for questions about one subject. The wire has no
// semantics, so all are decided.
func (Draft2023) Ask(_ authzen.Call, questions []authzen.Question, _ Semantic) (Message, error) {
	queries, err := queries2023(questions, "")
	if err != nil {
		return Message{}, err
	}
	return message(Evaluation, "evaluations", map[string]any{"subject": queries[0].subject, "queries": queries})
}

var errNoIdentifiers = errors.New("in the 2023 dialect a subject of type aliases needs properties.identifiers, " +
	"a list of RFC 9493 identifiers")

// fits2023 refuses what the wire would lose, since the PDP would then judge
// another question than was asked.
func fits2023(request authzen.Request) error {
	subjectProperty := ""
	if request.Subject.Type == "aliases" {
		subjectProperty = identifiers
	}
	for _, part := range []struct {
		name, carried string
		members       map[string]any
	}{
		{"subject.properties", subjectProperty, request.Subject.Properties},
		{"action.properties", "", request.Action.Properties},
		{"resource.properties", attributeNames, request.Resource.Properties},
		{"context", "", request.Context},
	} {
		for _, name := range slices.Sorted(maps.Keys(part.members)) {
			if name != part.carried || name == "" {
				return fmt.Errorf("the 2023 dialect cannot carry %s.%.100s; leave it out or use another dialect", part.name, name)
			}
		}
	}
	return nil
}

// queries2023 translates questions, less the entity that a search is for.
func queries2023(questions []authzen.Question, target authzen.Target) ([]query2023, error) {
	queries := make([]query2023, len(questions))
	for i, question := range questions {
		request, err := question.Request()
		if err == nil {
			err = fits2023(request)
		}
		if err != nil {
			return nil, err
		}
		fields := map[string]any{"resource.id": request.Resource.ID, "subject.id": request.Subject.ID}
		queries[i] = query2023{Action: request.Action.Name, Resource: scope{
			ID:         optional[string](fields, "resource.id", &err),
			Type:       request.Resource.Type,
			Attributes: listOf[string](request.Resource.Properties, attributeNames, &err),
		}}
		if target != authzen.Subjects {
			queries[i].subject = identifier(request.Subject, fields, &err)
		}
		if err != nil {
			return nil, err
		}
	}
	return queries, nil
}

// identifier returns a subject as an RFC 9493 identifier.
func identifier(subject authzen.Entity, fields map[string]any, err *error) map[string]any {
	switch subject.Type {
	case "aliases":
		if len(listOf[map[string]any](subject.Properties, identifiers, err)) == 0 {
			*err = errNoIdentifiers
		}
		return map[string]any{"format": "aliases", identifiers: subject.Properties[identifiers]}
	case "email", "ip_address", "device_id":
		return map[string]any{"format": subject.Type, subject.Type: required[string](fields, "subject.id", err)}
	}
	return map[string]any{"format": "opaque", "id": required[string](fields, "subject.id", err)}
}
