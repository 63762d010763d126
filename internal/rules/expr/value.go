package expr

import (
	"fmt"
	"time"

	"github.com/authzen-pep/authzen-pep/internal/lib/canon"
)

// plain reads every [Object] in a result, and returns a JSON value without nulls.
func plain(value any, depth int) (any, error) {
	if depth > canon.MaxDepth {
		return nil, canon.ErrTooDeep
	}
	switch v := value.(type) {
	case nil, string, bool:
		return value, nil
	case int64, uint64, float64, canon.Number:
		return canonicalNumber(v)
	case time.Time:
		return v.UTC().Format(time.RFC3339Nano), nil
	case []any:
		return plainList(v, depth+1)
	case map[string]any:
		return plainMap(v, depth+1)
	case Object:
		members, err := v.Whole()
		if err != nil {
			return nil, err
		}
		return plainMap(members, depth+1)
	}
	return nil, fmt.Errorf("JSON cannot hold a %T", value)
}

func plainList(items []any, depth int) (any, error) {
	list := make([]any, 0, len(items))
	for _, item := range items {
		item, err := plain(item, depth)
		if err != nil {
			return nil, err
		}
		if item != nil {
			list = append(list, item)
		}
	}
	return list, nil
}

func plainMap(members map[string]any, depth int) (any, error) {
	object := make(map[string]any, len(members))
	for name, member := range members {
		member, err := plain(member, depth)
		if err != nil {
			return nil, err
		}
		if member != nil {
			object[name] = member
		}
	}
	return object, nil
}

// describe names a value's type for a message. It never shows the value.
func describe(value any) string {
	switch value.(type) {
	case nil:
		return "nothing"
	case string:
		return "text"
	case bool:
		return "true or false"
	case []any:
		return "a list"
	case map[string]any, Object:
		return "a map"
	case time.Time:
		return "a time"
	}
	return "a number"
}
