package request

import (
	"github.com/authzen-pep/authzen-pep/internal/request/field"
	"github.com/authzen-pep/authzen-pep/internal/request/form"
)

// single reads one name as a single value.
func single(kind field.Kind, name string, lists ...*fields) (any, bool, error) {
	read := field.Single[string]{Kind: kind, Name: name, Equal: field.SameText}
	for _, list := range lists {
		for f := range list.Alike(name) {
			if err := read.Add(f); err != nil {
				return nil, false, err
			}
		}
	}
	if !read.Found {
		return nil, false, nil
	}
	return read.Value, true, nil
}

// all reads every value of a parameter, those of name[] and name[0] included.
// Any other spelling is refused: leaving its value out would hide it from the
// PDP, and putting it in would show one that the app may not have.
func all(name string, lists ...*fields) ([]any, error) {
	var values []any
	for _, list := range lists {
		for f := range list.Alike(name) {
			if f.Name != name && field.ListName(f.Name) != name {
				return nil, parameterKind.Misspelt(name)
			}
			if f.Flaw != 0 && f.Flaw != field.Late {
				return nil, parameterKind.Flawed(name, f.Flaw)
			}
			values = append(values, f.Value)
		}
	}
	return values, nil
}

// seenByAll reports whether every app that reads that far has the field.
func seenByAll(f form.Field) bool { return f.Flaw != field.Hidden && f.Flaw != field.File }

// whole reads every name as a single value, and refuses repeats only of the very same name.
func whole(kind field.Kind, lists ...*fields) (map[string]any, error) {
	return collect(kind, lists, func(object map[string]any, f form.Field) error {
		if first, repeated := object[f.Name]; repeated && first != f.Value {
			return kind.Repeated(f.Name)
		}
		object[f.Name] = f.Value
		return nil
	})
}

// wholeLists reads every name as a list.
func wholeLists(lists ...*fields) (map[string]any, error) {
	return collect(parameterKind, lists, func(object map[string]any, f form.Field) error {
		name := field.ListName(f.Name)
		values, _ := object[name].([]any)
		object[name] = append(values, f.Value)
		return nil
	})
}

// collect makes an object of the fields that every app has. It refuses if a
// field that only some apps have would give one of its names another value.
func collect(kind field.Kind, lists []*fields, add func(object map[string]any, f form.Field) error) (map[string]any, error) {
	object := map[string]any{}
	var others []form.Field
	for _, list := range lists {
		for _, f := range list.Fields {
			if !seenByAll(f) {
				others = append(others, f)
			} else if f.Flaw != 0 && f.Flaw != field.Late {
				return nil, kind.Flawed(f.Name, f.Flaw)
			} else if err := add(object, f); err != nil {
				return nil, err
			}
		}
	}
	for _, f := range others {
		if object[f.Name] != nil || object[field.ListName(f.Name)] != nil {
			return nil, kind.Flawed(f.Name, f.Flaw)
		}
	}
	return object, nil
}
