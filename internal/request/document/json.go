package document

import (
	"bytes"
	"errors"
	"fmt"
	"io"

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
	dec := jsontext.NewDecoder(bytes.NewBuffer(data), jsontext.AllowDuplicateNames(true))
	value, err := jsonValue(dec)
	if errors.Is(err, canon.ErrTooDeep) {
		return nil, err
	}
	if err != nil {
		return nil, fmt.Errorf("bad syntax or UTF-8 after byte %d", dec.InputOffset())
	}
	if _, err := dec.ReadToken(); !errors.Is(err, io.EOF) {
		return nil, errors.New("there is text after the value")
	}
	return value, nil
}

func jsonValue(dec *jsontext.Decoder) (any, error) {
	token, err := dec.ReadToken()
	if err != nil {
		return nil, err
	}
	if dec.StackDepth() > canon.MaxDepth {
		return nil, canon.ErrTooDeep
	}
	switch token.Kind() {
	case jsontext.KindBeginObject:
		return jsonObject(dec)
	case jsontext.KindBeginArray:
		return jsonList(dec)
	case jsontext.KindString:
		return token.String(), nil
	case jsontext.KindNumber:
		return canon.Number(token.String()), nil
	case jsontext.KindTrue, jsontext.KindFalse:
		return token.Bool(), nil
	default:
		return nil, nil
	}
}

func jsonObject(dec *jsontext.Decoder) (any, error) {
	object := &Object{}
	for dec.PeekKind() != jsontext.KindEndObject {
		token, err := dec.ReadToken()
		if err != nil {
			return nil, err
		}
		m := member{Name: token.String()}
		if m.Value, err = jsonValue(dec); err != nil {
			return nil, err
		}
		object.add(m)
	}
	_, err := dec.ReadToken()
	return object, err
}

func jsonList(dec *jsontext.Decoder) (any, error) {
	list := []any{}
	for dec.PeekKind() != jsontext.KindEndArray {
		item, err := jsonValue(dec)
		if err != nil {
			return nil, err
		}
		list = append(list, item)
	}
	_, err := dec.ReadToken()
	return list, err
}
