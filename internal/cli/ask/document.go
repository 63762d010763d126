// Package ask does the work of the ask and search commands. It turns a JSON
// document or an HTTP request into questions or searches, and prints the PDP's reply.
package ask

import (
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/authzen-pep/authzen-pep/authzen"
	"github.com/authzen-pep/authzen-pep/internal/decision/rar"
	"github.com/authzen-pep/authzen-pep/internal/lib/canon"
	"github.com/authzen-pep/authzen-pep/internal/lib/textfile"
	"github.com/authzen-pep/authzen-pep/pdpclient"
)

const maxDocument = 32 << 20

var pageMembers = []string{"limit", "properties"}

// Document is a JSON file with an evaluation, a batch, authorization details or a search.
type Document struct {
	value any
	// top is nil if the document is a list.
	top map[string]any
}

// Read reads a document. Its errors give the line.
func Read(r io.Reader) (Document, error) {
	text, err := io.ReadAll(io.LimitReader(r, maxDocument+1))
	if err != nil {
		return Document{}, err
	}
	if len(text) > maxDocument {
		return Document{}, fmt.Errorf("it is larger than %d MiB; split it", maxDocument>>20)
	}
	text, fault := textfile.Decode(text)
	if fault != nil {
		return Document{}, fault
	}
	value, err := canon.Decode(text)
	if _, ok := errors.AsType[*jsontext.SyntacticError](err); ok {
		fault := textfile.Syntax(text, err)
		return Document{}, fmt.Errorf("line %d is not valid JSON: %s", fault.Line, strings.TrimPrefix(fault.Cause, "invalid JSON: "))
	}
	if err != nil {
		return Document{}, fmt.Errorf("expected a JSON document: %w", err)
	}
	top, isObject := value.(map[string]any)
	if _, isList := value.([]any); !isObject && !isList {
		return Document{}, errors.New("expected a JSON object")
	}
	return Document{value, top}, nil
}

func (d Document) isDetails() bool {
	return d.top == nil || d.top["authorization_details"] != nil || d.top["type"] != nil && d.top["subject"] == nil
}

// Batch returns what the document asks. It has no evaluations if that is a single question.
func (d Document) Batch() (batch pdpclient.Batch, err error) {
	if d.isDetails() {
		batch.Evaluations, err = rar.Requests(d.value)
		return batch, err
	}
	items, isList := d.top["evaluations"].([]any)
	options, isObject := d.top["options"].(map[string]any)
	semantic, isString := options["evaluations_semantic"].(string)
	switch {
	case !isList && d.top["evaluations"] != nil:
		return batch, errors.New("evaluations must be an array")
	case !isObject && d.top["options"] != nil, !isString && options["evaluations_semantic"] != nil:
		return batch, errors.New("options must be an object, and its evaluations_semantic a string")
	}
	batch = pdpclient.Batch{Evaluations: make([]authzen.Request, len(items)), Semantic: pdpclient.Semantic(semantic)}
	for i, item := range items {
		if batch.Evaluations[i], err = readRequest(item); err != nil {
			return batch, fmt.Errorf("evaluation %d: %w", i+1, err)
		}
	}
	defaults := maps.Clone(d.top)
	delete(defaults, "evaluations")
	batch.Defaults, err = readRequest(defaults)
	return batch, err
}

func readRequest(value any) (authzen.Request, error) {
	text, err := canon.Append(nil, value)
	if err != nil {
		return authzen.Request{}, err
	}
	return authzen.Question(text).Request()
}

// Query returns the document as a search.
func (d Document) Query(target authzen.Target) (authzen.Query, error) {
	request, err := readRequest(d.value)
	if err != nil {
		return authzen.Query{}, err
	}
	for _, member := range []struct {
		name   string
		value  any
		needed bool
	}{
		{"subject.type", request.Subject.Type, true},
		{"subject.id", request.Subject.ID, target != authzen.Subjects},
		{"action.name", request.Action.Name, target != authzen.Actions},
		{"resource.type", request.Resource.Type, true},
		{"resource.id", request.Resource.ID, target != authzen.Resources},
	} {
		if text, _ := member.value.(string); member.needed && text == "" {
			return authzen.Query{}, fmt.Errorf("a search for the %s needs %s, as a string", target, member.name)
		}
	}
	question, err := request.Question()
	if err == nil && d.top["page"] != nil {
		question, err = withPage(question, d.top["page"])
	}
	return authzen.Query{For: target, Question: question}, err
}

// withPage adds a page's limit and properties. It has no token, since a search
// starts at the first page.
func withPage(question authzen.Question, stated any) (authzen.Question, error) {
	page, ok := stated.(map[string]any)
	if !ok {
		return "", errors.New("page must be an object")
	}
	page = maps.Clone(page)
	maps.DeleteFunc(page, func(name string, value any) bool { return value == nil || !slices.Contains(pageMembers, name) })
	limit, _ := page["limit"].(canon.Number)
	if n, err := limit.Int64(); page["limit"] != nil && (err != nil || n < 0) {
		return "", errors.New("page.limit must be an integer that is not negative")
	}
	text, err := canon.Append([]byte(question[:len(question)-1]+`,"page":`), page)
	return authzen.Question(append(text, '}')), err
}

// Unsent names the members that the standard does not define, each once. They
// are left out, which would otherwise hide a typo such as "propreties".
func (d Document) Unsent() []string {
	if d.isDetails() {
		return nil
	}
	unsent := map[string]bool{}
	note := func(value any, prefix string, known ...string) map[string]any {
		object, _ := value.(map[string]any)
		for name := range object {
			if !slices.Contains(known, name) {
				unsent[prefix+name] = true
			}
		}
		return object
	}
	note(d.top["options"], "options.", "evaluations_semantic")
	note(d.top["page"], "page.", pageMembers...)
	items, _ := d.top["evaluations"].([]any)
	for _, item := range append([]any{d.top}, items...) {
		question := note(item, "", "subject", "action", "resource", "context", "evaluations", "options", "page")
		note(question["subject"], "subject.", "type", "id", "properties")
		note(question["action"], "action.", "name", "properties")
		note(question["resource"], "resource.", "type", "id", "properties")
	}
	return slices.Sorted(maps.Keys(unsent))
}
