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

// isCertain reports whether every app that reads so far has the field.
func isCertain(f form.Field) bool { return f.Flaw != field.Shadow && f.Flaw != field.File }

// eachCertain calls visit for the fields that make up a whole object.
func eachCertain(kind field.Kind, lists []*fields, visit func(form.Field) error) error {
	for _, list := range lists {
		for _, f := range list.Fields {
			if !isCertain(f) {
				continue
			}
			if f.Flaw != 0 && f.Flaw != field.Late {
				return kind.Flawed(f.Name, f.Flaw)
			}
			if err := visit(f); err != nil {
				return err
			}
		}
	}
	return nil
}

// whole reads every name as a single value, and minds only exact duplicates.
func whole(kind field.Kind, lists ...*fields) (map[string]any, error) {
	object := map[string]any{}
	err := eachCertain(kind, lists, func(f form.Field) error {
		if first, repeated := object[f.Name]; repeated && first != f.Value {
			return kind.Repeated(f.Name)
		}
		object[f.Name] = f.Value
		return nil
	})
	if err != nil {
		return nil, err
	}
	return object, uncontested(kind, object, lists)
}

// uncontested refuses a whole object to one of whose names some apps would add
// a value.
func uncontested(kind field.Kind, object map[string]any, lists []*fields) error {
	for _, list := range lists {
		for _, f := range list.Fields {
			if !isCertain(f) && (object[f.Name] != nil || object[field.ListName(f.Name)] != nil) {
				return kind.Flawed(f.Name, f.Flaw)
			}
		}
	}
	return nil
}

// wholeLists reads every name as a list.
func wholeLists(lists ...*fields) (map[string]any, error) {
	object := map[string]any{}
	err := eachCertain(parameterKind, lists, func(f form.Field) error {
		name := field.ListName(f.Name)
		values, _ := object[name].([]any)
		object[name] = append(values, f.Value)
		return nil
	})
	if err != nil {
		return nil, err
	}
	return object, uncontested(parameterKind, object, lists)
}
