// Package filter takes items out of the lists in a response, which is JSON or a
// stream of events. All else keeps its bytes. No error quotes the response.
package filter

import (
	"bytes"
	"errors"
	"fmt"
	"iter"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/authzen-pep/authzen-pep/internal/lib/canon"
)

// Value is a part of a JSON document that is known to be valid.
type Value struct {
	document []byte
	from, to int
}

// Parse checks a document. One that repeats a name is refused, since the client
// might read the member that was not filtered.
func Parse(document []byte) (Value, error) {
	text := bytes.TrimLeft(bytes.TrimPrefix(document, []byte("\ufeff")), " \t\r\n")
	if !jsontext.Value(text).IsValid(jsontext.AllowInvalidUTF8(true)) {
		return Value{}, errors.New("it is not one JSON value, or it repeats a name in an object")
	}
	from := len(document) - len(text)
	return Value{document, from, from + len(bytes.TrimRight(text, " \t\r\n"))}, nil
}

// Text returns the value as it was written.
func (v Value) Text() []byte { return v.document[v.from:v.to] }

// Kind is the kind of the value's first token. The zero Value has none.
func (v Value) Kind() jsontext.Kind { return jsontext.Value(v.Text()).Kind() }

// parts yields the items of a list, or the names and values of an object by turns.
func (v Value) parts() iter.Seq[Value] {
	return func(yield func(Value) bool) {
		for at := v.from + 1; at < v.to-1; {
			if isSeparator(v.document[at]) {
				at++
				continue
			}
			end := valueEnd(v.document, at)
			if !yield(Value{v.document, at, end}) {
				return
			}
			at = end
		}
	}
}

// valueEnd finds the end of a value within a list or an object. It relies on [Parse],
// and so is faster than a decoder, which would check the text again.
func valueEnd(document []byte, at int) int {
	for depth := 0; ; {
		switch document[at] {
		case '"':
			for at++; document[at] != '"'; at++ {
				if document[at] == '\\' {
					at++
				}
			}
		case '{', '[':
			depth++
		case '}', ']':
			depth--
		}
		at++
		if depth > 0 {
			continue
		}
		if next := document[at]; isSeparator(next) || next == '}' || next == ']' {
			return at
		}
	}
}

func isSeparator(c byte) bool { return c <= ' ' || c == ',' || c == ':' }

// Member returns the member of an object, or the zero Value.
func (v Value) Member(name string) Value {
	if v.Kind() != '{' {
		return Value{}
	}
	isName, isNext := true, false
	for part := range v.parts() {
		if isNext {
			return part
		}
		isName, isNext = !isName, isName && part.is(name)
	}
	return Value{}
}

// unescaped returns what a string has between its quotes, if that needs no decoding.
func (v Value) unescaped() (_ []byte, ok bool) {
	inner := v.document[v.from+1 : v.to-1]
	return inner, bytes.IndexByte(inner, '\\') < 0 && utf8.Valid(inner)
}

// is reports whether a string has this text.
func (v Value) is(text string) bool {
	if own, ok := v.unescaped(); ok {
		return string(own) == text
	}
	var buffer [64]byte
	own, _ := jsontext.AppendUnquote(buffer[:0], v.Text()) // The document is valid.
	return string(own) == text
}

// Field lets expressions read an object, of which only what they read is decoded.
func (v Value) Field(name string) (value any, found bool, err error) {
	member := v.Member(name)
	if member.document == nil {
		return nil, false, nil
	}
	value, err = member.Plain()
	return value, true, err
}

// Whole decodes all of an object.
func (v Value) Whole() (map[string]any, error) { return canon.DecodeObject(v.Text()) }

// Plain returns the value for expressions: an object as itself, and any other decoded.
func (v Value) Plain() (any, error) {
	switch v.Kind() {
	case jsontext.KindBeginObject:
		return v, nil
	case jsontext.KindNumber: // The usual ids need no decoder.
		return canon.Number(v.Text()), nil
	case jsontext.KindString:
		if text, ok := v.unescaped(); ok {
			return string(text), nil
		}
	default:
	}
	return canon.Decode(v.Text())
}

// MaxItems is how many items one list may have.
const MaxItems = 10_000

// List returns the list at a path of names, and its items. A null list has none.
func (v Value) List(path ...string) (list Value, items []Value, _ error) {
	list = v
	for _, name := range path {
		list = list.Member(name)
	}
	if list.Kind() == 'n' {
		return list, nil, nil
	}
	if list.Kind() != '[' && len(path) == 0 {
		return list, nil, errors.New("it is not a list; name the list within it by filter.list")
	}
	if list.Kind() != '[' {
		return list, nil, fmt.Errorf("it has no list at %s", strings.Join(path, "."))
	}
	for item := range list.parts() {
		if len(items) == MaxItems {
			return list, nil, fmt.Errorf("its list has more than %d items", MaxItems)
		}
		items = append(items, item)
	}
	return list, items, nil
}

// Edit replaces a stretch of a document.
type Edit struct {
	from, to int
	text     []byte
}

// Keep returns the edit that leaves a list only these of its items.
func (v Value) Keep(items []Value) Edit {
	if v.Kind() == 'n' {
		return Edit{v.from, v.to, v.Text()}
	}
	text := append(make([]byte, 0, v.to-v.from), '[')
	for i, item := range items {
		if i > 0 {
			text = append(text, ',')
		}
		text = append(text, item.Text()...)
	}
	return Edit{v.from, v.to, append(text, ']')}
}

// Set returns the edit that gives a member of an object a value, as JSON text. The
// object must not be empty, and the name must need no escapes.
func (v Value) Set(name, value string) Edit {
	if old := v.Member(name); old.document != nil {
		return Edit{old.from, old.to, []byte(value)}
	}
	return Edit{v.to - 1, v.to - 1, []byte(`,"` + name + `":` + value)}
}

// Apply returns the value's whole document with edits that do not overlap.
func (v Value) Apply(edits ...Edit) []byte {
	if len(edits) == 0 {
		return v.document
	}
	slices.SortFunc(edits, func(a, b Edit) int { return a.from - b.from })
	edited, at := make([]byte, 0, len(v.document)+32), 0
	for _, edit := range edits {
		edited, at = append(append(edited, v.document[at:edit.from]...), edit.text...), edit.to
	}
	return append(edited, v.document[at:]...)
}
