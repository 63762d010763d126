package canon

import (
	"errors"
	"maps"
	"slices"
	"strconv"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

// ErrNotText reports a string that is not valid UTF-8.
var ErrNotText = errors.New("text is not valid UTF-8")

// Append writes value with sorted member names and no white space. Any other
// Go value than those of this package is first marshalled as JSON.
func Append(dst []byte, value any) ([]byte, error) {
	return appendValue(dst, value, 0)
}

// AppendString writes s as a JSON string. Invalid UTF-8 is written as U+FFFD
// and reported as [ErrNotText], since two strings would then look alike.
func AppendString(dst []byte, s string) ([]byte, error) {
	dst, err := jsontext.AppendQuote(dst, s)
	if err != nil {
		return dst, ErrNotText
	}
	return dst, nil
}

func appendValue(dst []byte, value any, depth int) ([]byte, error) {
	switch v := value.(type) {
	case nil:
		return append(dst, "null"...), nil
	case string:
		return AppendString(dst, v)
	case bool:
		return strconv.AppendBool(dst, v), nil
	case Number:
		if text := jsontext.Value(v); text.Kind() != jsontext.KindNumber || !text.IsValid() {
			return dst, errors.New("not a JSON number")
		}
		return append(dst, v...), nil
	case []any:
		return appendItems(dst, v, depth+1)
	case map[string]any:
		return appendMembers(dst, v, depth+1)
	}
	text, err := json.Marshal(value)
	if err != nil {
		return dst, err
	}
	if value, err = Decode(text); err != nil {
		return dst, err
	}
	return appendValue(dst, value, depth)
}

func appendItems(dst []byte, list []any, depth int) (_ []byte, err error) {
	if depth > MaxDepth {
		return dst, ErrTooDeep
	}
	dst = append(dst, '[')
	for i, item := range list {
		if i > 0 {
			dst = append(dst, ',')
		}
		if dst, err = appendValue(dst, item, depth); err != nil {
			return dst, err
		}
	}
	return append(dst, ']'), nil
}

func appendMembers(dst []byte, object map[string]any, depth int) (_ []byte, err error) {
	if depth > MaxDepth {
		return dst, ErrTooDeep
	}
	dst = append(dst, '{')
	for i, name := range slices.Sorted(maps.Keys(object)) {
		if i > 0 {
			dst = append(dst, ',')
		}
		if dst, err = AppendString(dst, name); err != nil {
			return dst, err
		}
		if dst, err = appendValue(append(dst, ':'), object[name], depth); err != nil {
			return dst, err
		}
	}
	return append(dst, '}'), nil
}
