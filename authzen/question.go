package authzen

import (
	"fmt"

	"github.com/authzen-pep/authzen-pep/internal/lib/canon"
)

// Question is an access evaluation request as canonical JSON. The same text
// serves as cache key, wire format and log entry. Get one from
// [Request.Question] or [ParseQuestion].
//
// The members come in the order subject, action, resource, context; those of
// an entity in the order type, id, properties; all others sorted by name.
// Empty properties are left out, and context is always there.
type Question string

// Request is a [Question] as Go values. Numbers read from JSON are
// [encoding/json.Number], so that no digit is lost.
type Request struct {
	Subject  Entity         // who asks
	Action   Action         // to do what
	Resource Entity         // to what
	Context  map[string]any // the circumstances, or nil
}

// Entity is a subject or a resource.
type Entity struct {
	// Type is the kind of entity, within which ID is unique.
	Type string
	// ID is a string. Draft 00 of the API allows any JSON value, and a search
	// leaves it nil.
	ID any
	// Properties holds further attributes, as any values that JSON can hold.
	Properties map[string]any
}

// Action is what a subject wants to do.
type Action struct {
	// Name is the action as policies know it, such as can_read.
	Name string
	// Properties holds its parameters, as any values that JSON can hold.
	Properties map[string]any
}

// ParseQuestion reads an access evaluation request in 1.0 form. It drops
// members that the standard does not define, and leaves it to the PDP to
// insist on those that are missing.
func ParseQuestion(data []byte) (Question, error) {
	request, err := Question(data).Request()
	if err != nil {
		return "", err
	}
	return request.Question()
}

// Request decodes the question.
func (q Question) Request() (Request, error) {
	top, err := canon.DecodeObject([]byte(q))
	if err != nil {
		return Request{}, fmt.Errorf("reading a question: %w", err)
	}
	entity := func(name string) Entity {
		e := member[map[string]any](top, "", name, &err)
		return Entity{
			Type:       member[string](e, name+".", "type", &err),
			ID:         e["id"],
			Properties: member[map[string]any](e, name+".", "properties", &err),
		}
	}
	action := member[map[string]any](top, "", "action", &err)
	request := Request{
		Subject: entity("subject"),
		Action: Action{
			Name:       member[string](action, "action.", "name", &err),
			Properties: member[map[string]any](action, "action.", "properties", &err),
		},
		Resource: entity("resource"),
		Context:  member[map[string]any](top, "", "context", &err),
	}
	return request, err
}

// member returns object[name], and sets *err if that has another type than T.
func member[T string | map[string]any](object map[string]any, prefix, name string, err *error) T {
	value, ok := object[name].(T)
	if !ok && object[name] != nil {
		want := "an object"
		if _, isString := any(value).(string); isString {
			want = "a string"
		}
		*err = fmt.Errorf("reading a question: %s%s must be %s", prefix, name, want)
	}
	return value
}

// Question encodes the request. It fails on text that is not UTF-8, on values
// that JSON cannot hold and on nesting past 64 levels.
func (r Request) Question() (Question, error) {
	w := writer{text: []byte{'{'}}
	w.part("subject", "type", r.Subject.Type, r.Subject.ID, r.Subject.Properties)
	w.part("action", "name", r.Action.Name, nil, r.Action.Properties)
	w.part("resource", "type", r.Resource.Type, r.Resource.ID, r.Resource.Properties)
	w.member("context", r.Context)
	if w.err != nil {
		return "", fmt.Errorf("writing a question: %w", w.err)
	}
	return Question(append(w.text, '}')), nil
}

// writer builds a question's text and keeps the first error.
type writer struct {
	text []byte
	err  error
}

// part writes an entity or an action, unless it is empty.
func (w *writer) part(name, kindName, kind string, id any, properties map[string]any) {
	if kind == "" && id == nil && len(properties) == 0 {
		return
	}
	w.name(name)
	w.text = append(w.text, '{')
	if kind != "" {
		w.member(kindName, kind)
	}
	if id != nil {
		w.member("id", id)
	}
	if len(properties) > 0 {
		w.member("properties", properties)
	}
	w.text = append(w.text, '}')
}

func (w *writer) member(name string, value any) {
	w.name(name)
	if w.err == nil {
		w.text, w.err = canon.Append(w.text, value)
	}
}

func (w *writer) name(name string) {
	if w.text[len(w.text)-1] != '{' {
		w.text = append(w.text, ',')
	}
	w.text = append(append(append(w.text, '"'), name...), '"', ':')
}
