package dialect

import (
	"fmt"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/authzen-pep/authzen-pep/authzen"
)

// Parts are the members of a question, each as its JSON text.
type Parts struct {
	Subject  jsontext.Value `json:"subject,omitzero"`
	Action   jsontext.Value `json:"action,omitzero"`
	Resource jsontext.Value `json:"resource,omitzero"`
	Context  jsontext.Value `json:"context,omitzero"`
}

// Split takes a question apart without decoding its members.
func Split(question authzen.Question) (Parts, error) {
	var parts Parts
	if err := json.Unmarshal([]byte(question), &parts); err != nil {
		return Parts{}, fmt.Errorf("reading a question: %w", err)
	}
	return parts, nil
}

// ID returns the JSON text of an entity's id, which is empty if it has none.
func ID(entity jsontext.Value) string {
	var fields struct {
		ID jsontext.Value `json:"id"`
	}
	if json.Unmarshal(entity, &fields) != nil {
		return ""
	}
	return string(fields.ID)
}

// message encodes a body.
func message(endpoint Endpoint, path string, body any) (Message, error) {
	encoded, err := text(body)
	if err != nil {
		return Message{}, fmt.Errorf("writing a request: %w", err)
	}
	return Message{endpoint, pathPrefix + path, encoded}, nil
}

// optional returns a member that may be absent or null but has no other type
// than T. It sets *err otherwise.
func optional[T string | []any | map[string]any](object map[string]any, name string, err *error) T {
	value, ok := object[name].(T)
	if !ok && object[name] != nil {
		*err = fmt.Errorf("%q is not %s", name, kindOf(value))
	}
	return value
}

// required is [optional] for a member that must be there.
func required[T string | []any | map[string]any](object map[string]any, name string, err *error) T {
	value, ok := object[name].(T)
	if !ok {
		*err = fmt.Errorf("%q is missing or not %s", name, kindOf(value))
	}
	return value
}

// listOf returns the items of a list that may be absent or null. It sets *err
// if one is no T.
func listOf[T string | map[string]any](object map[string]any, name string, err *error) []T {
	list := optional[[]any](object, name, err)
	items := make([]T, len(list))
	for i, item := range list {
		var ok bool
		if items[i], ok = item.(T); !ok {
			*err = fmt.Errorf("an item of %q is not %s", name, kindOf(items[i]))
			return nil
		}
	}
	return items
}

func kindOf(value any) string {
	switch value.(type) {
	case string:
		return "a string"
	case []any:
		return "an array"
	}
	return "an object"
}
