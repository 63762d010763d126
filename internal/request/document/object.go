// Package document parses JSON and XML bodies into values that keep what a
// plain map would lose: repeated names. A value is nil, a bool, a string, a
// [canon.Number], a []any or an [*Object].
package document

import (
	"errors"
	"fmt"
	"slices"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/authzen-pep/authzen-pep/internal/lib/canon"
	"github.com/authzen-pep/authzen-pep/internal/request/charset"
	"github.com/authzen-pep/authzen-pep/internal/request/field"
)

const kind field.Kind = "body field"

type member = field.Field[any]

// Object is a JSON object or an XML element. It is not safe for concurrent use.
type Object struct{ members field.List[any] }

// Field reads one member, unless an app might take another for it.
func (o *Object) Field(name string) (value any, found bool, err error) {
	read := field.Single[any]{Kind: kind, Name: name, Equal: equal}
	for m := range o.members.Alike(name) {
		if err := read.Add(m); err != nil {
			return nil, false, err
		}
	}
	return read.Value, read.Found, nil
}

// Whole returns plain JSON values, unless at some depth one name has two
// different values.
func (o *Object) Whole() (map[string]any, error) {
	whole := make(map[string]any, len(o.members.Fields))
	for _, m := range o.members.Fields {
		if first, repeated := whole[m.Name]; repeated && !equal(first, m.Value) {
			return nil, kind.Repeated(m.Name)
		}
		whole[m.Name] = m.Value
	}
	for _, m := range o.members.Fields {
		value, err := plain(whole[m.Name])
		if err != nil {
			return nil, err
		}
		whole[m.Name] = value
	}
	return whole, nil
}

func (o *Object) add(m member) { o.members.Fields = append(o.members.Fields, m) }

func plain(value any) (_ any, err error) {
	switch v := value.(type) {
	case *Object:
		return v.Whole()
	case []any:
		list := make([]any, len(v))
		for i, item := range v {
			list[i], err = plain(item)
			if err != nil {
				return nil, err
			}
		}
		return list, nil
	}
	return value, nil
}

// equal reports whether two values were sent alike, down to the order of members.
func equal(a, b any) bool {
	switch x := a.(type) {
	case *Object:
		y, ok := b.(*Object)
		return ok && slices.EqualFunc(x.members.Fields, y.members.Fields, func(m, n member) bool {
			return m.Name == n.Name && equal(m.Value, n.Value)
		})
	case []any:
		y, ok := b.([]any)
		return ok && slices.EqualFunc(x, y, equal)
	}
	return a == b
}

// JSON parses exactly one JSON value in the named charset. Errors quote nothing
// from the document; one is [canon.ErrTooDeep].
func JSON(data []byte, charsetName string) (any, error) {
	if c, _ := charset.Lookup(charsetName); c.Multibyte() && !charset.IsASCII(data) {
		return nil, errors.New("its charset can hide a backslash; use UTF-8")
	}
	data, err := charset.Document(data, charsetName)
	if err != nil {
		return nil, err
	}
	value, err := canon.DecodeWith(data,
		func() *Object { return &Object{} },
		func(o *Object, name string, value any) { o.add(member{Name: name, Value: value}) })
	if syntax, ok := errors.AsType[*jsontext.SyntacticError](err); ok {
		return nil, fmt.Errorf("bad syntax or UTF-8 after byte %d", syntax.ByteOffset) // its own text quotes the document
	}
	return value, err
}
