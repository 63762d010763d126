package rar

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/authzen-pep/authzen-pep/authzen"
)

const (
	claim     = "authorization_details"
	entryType = "authzen"
)

var errOtherType = errors.New("its type is not " + entryType)

// The members of a request.
const (
	subject = iota
	action
	resource
	context
	members
)

var memberNames = [members]string{"subject", "action", "resource", "context"}

// part is one member of a request.
type part struct {
	kind       string // an entity's type, or an action's name
	id         any
	attributes map[string]any
}

// request is one evaluation. Those of a batch share the parts of their defaults.
type request [members]*part

// Requests returns what a decoded document asks: a list of authorization details,
// one of them, or an object with an authorization_details member. Entries of other
// types are skipped. Those of a keyed batch come in the order of their keys, and
// share the maps of their defaults.
func Requests(document any) ([]authzen.Request, error) {
	entries, err := entriesOf(document)
	if err != nil {
		return nil, fmt.Errorf("reading %s: %w", claim, err)
	}
	var all []authzen.Request
	for i, entry := range entries {
		requests, err := readEntry(entry)
		if err != nil && !errors.Is(err, errOtherType) {
			return nil, fmt.Errorf("%s[%d]: %w", claim, i, err)
		}
		for _, r := range requests {
			all = append(all, r.standard())
		}
	}
	if len(all) == 0 {
		return nil, fmt.Errorf("%s has no entry of type %s", claim, entryType)
	}
	return all, nil
}

func entriesOf(value any) ([]any, error) {
	if object, ok := value.(map[string]any); ok {
		if value, ok = object[claim]; !ok {
			return []any{object}, nil
		}
	}
	entries, ok := value.([]any)
	if !ok {
		return nil, errors.New("expected a list of {type, request}")
	}
	return entries, nil
}

// readEntry returns an entry's evaluations, or none if anything in it is amiss:
// a member that is not understood may have been meant to narrow the grant.
func readEntry(value any) ([]request, error) {
	entry, _ := value.(map[string]any)
	kind, ok := entry["type"].(string)
	if !ok {
		return nil, errors.New("expected an object with a type")
	}
	if !strings.EqualFold(kind, entryType) {
		return nil, errOtherType
	}
	top, ok := entry["request"].(map[string]any)
	if !ok || len(entry) != 2 {
		return nil, errors.New("expected only type and request, which is an object")
	}
	defaults, err := readRequest(top, request{context: {}}, "evaluations", "options")
	if err != nil {
		return nil, err
	}
	items, err := batchItems(top["evaluations"])
	if err != nil {
		return nil, err
	}
	if len(items) == 0 {
		items = []any{map[string]any{}} // An empty batch is the single form.
	}
	requests := make([]request, len(items))
	for i, item := range items {
		if requests[i], err = readItem(item, defaults); err != nil {
			return nil, fmt.Errorf("evaluation %d: %w", i+1, err)
		}
	}
	return requests, nil
}

func batchItems(evaluations any) ([]any, error) {
	switch batch := evaluations.(type) {
	case nil:
		return nil, nil
	case []any:
		return batch, nil
	case map[string]any:
		// Shorter keys first puts eval-2 before eval-10.
		order := func(a, b string) int { return cmp.Or(len(a)-len(b), cmp.Compare(a, b)) }
		items := make([]any, 0, len(batch))
		for _, key := range slices.SortedFunc(maps.Keys(batch), order) {
			items = append(items, batch[key])
		}
		return items, nil
	}
	return nil, errors.New("evaluations must be a list or an object")
}

func readItem(item any, defaults request) (request, error) {
	object, ok := item.(map[string]any)
	if !ok {
		return request{}, errors.New("expected an object")
	}
	r, err := readRequest(object, defaults)
	if missing := slices.Index(r[:], nil); err == nil && missing >= 0 {
		err = fmt.Errorf("%s is missing", memberNames[missing])
	}
	return r, err
}

// readRequest returns r with each member that the object has replaced, not merged.
// The object may also have the members that others names.
func readRequest(object map[string]any, r request, others ...string) (_ request, err error) {
	for _, name := range slices.Sorted(maps.Keys(object)) {
		if member := slices.Index(memberNames[:], name); member >= 0 {
			if r[member], err = readPart(member, object[name]); err != nil {
				return r, fmt.Errorf("%s %w", name, err)
			}
		} else if !slices.Contains(others, name) {
			return r, fmt.Errorf("unknown member %.64q", name)
		}
	}
	return r, nil
}

// readPart takes attributes both from properties and from beside it.
func readPart(member int, value any) (*part, error) {
	object, ok := value.(map[string]any)
	if !ok {
		return nil, errors.New("must be an object")
	}
	if member == context {
		return &part{attributes: object}, nil
	}
	p, kindName := &part{attributes: maps.Clone(object)}, "name"
	if member != action {
		p.id, kindName = object["id"], "type"
		if p.id == nil || p.id == "" {
			return nil, errors.New("needs an id")
		}
		delete(p.attributes, "id")
	}
	p.kind, _ = object[kindName].(string)
	if p.kind == "" {
		return nil, fmt.Errorf("needs a %s that is a string", kindName)
	}
	delete(p.attributes, kindName)
	delete(p.attributes, "properties")
	properties, ok := object["properties"].(map[string]any)
	if !ok && object["properties"] != nil {
		return nil, errors.New("has properties that are not an object")
	}
	for name, value := range properties {
		if _, twice := p.attributes[name]; twice {
			return nil, fmt.Errorf("has %.64q both in properties and beside them", name)
		}
		p.attributes[name] = value
	}
	return p, nil
}

// standard returns the request in 1.0 form.
func (r request) standard() authzen.Request {
	entity := func(p *part) authzen.Entity { return authzen.Entity{Type: p.kind, ID: p.id, Properties: p.attributes} }
	return authzen.Request{
		Subject:  entity(r[subject]),
		Action:   authzen.Action{Name: r[action].kind, Properties: r[action].attributes},
		Resource: entity(r[resource]),
		Context:  r[context].attributes,
	}
}

func readQuestion(question authzen.Question) (request, error) {
	r, err := question.Request()
	return request{
		subject:  {r.Subject.Type, r.Subject.ID, r.Subject.Properties},
		action:   {r.Action.Name, nil, r.Action.Properties},
		resource: {r.Resource.Type, r.Resource.ID, r.Resource.Properties},
		context:  {"", nil, r.Context},
	}, err
}
