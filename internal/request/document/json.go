package document

import (
	"errors"
	"fmt"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/authzen-pep/authzen-pep/internal/lib/canon"
	"github.com/authzen-pep/authzen-pep/internal/request/charset"
)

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
