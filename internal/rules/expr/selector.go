package expr

import (
	"fmt"
	"regexp"
	"strings"
	"unicode/utf8"
)

// selector is an expression that only picks a member, such as token.sub or
// request.headers[?'x-tenant']. Most are, and they need no CEL at all.
type selector struct {
	path []string
	// optionalFrom is the first step that may find nothing.
	optionalFrom int
}

var selectorStep = regexp.MustCompile(`^(?:\.(\??)([A-Za-z_]\w*)|\[(\??)(?:'([^'\\\r\n]*)'|"([^"\\\r\n]*)")\])`)

// parseSelector returns nil if source is anything but a selector.
func parseSelector(source string) *selector {
	if !utf8.ValidString(source) { // CEL replaces such bytes.
		return nil
	}
	end := strings.IndexAny(source+".", ".[")
	s, rest := &selector{path: []string{source[:end]}, optionalFrom: len(source)}, source[end:]
	for rest != "" {
		step := selectorStep.FindStringSubmatch(rest)
		if step == nil {
			return nil
		}
		if step[1]+step[3] == "?" {
			s.optionalFrom = min(s.optionalFrom, len(s.path))
		}
		s.path, rest = append(s.path, step[2]+step[4]+step[5]), rest[len(step[0]):]
	}
	return s
}

func (s *selector) eval(variables Variables) (any, error) {
	value, found := variables.Variable(s.path[0])
	if !found {
		return nil, fmt.Errorf("there is no %s", s.path[0])
	}
	for i := 1; i < len(s.path); i++ {
		var err error
		if value, found, err = Field(value, s.path[i]); err != nil {
			return nil, err
		}
		if !found && i < s.optionalFrom {
			return nil, fmt.Errorf("no such key: %s", s.path[i])
		}
		if !found {
			return nil, nil
		}
	}
	return value, nil
}

// Field selects a member. As in CEL, a scalar has none and a list is an error.
func Field(value any, name string) (member any, found bool, err error) {
	switch v := value.(type) {
	case map[string]any:
		member, found = v[name]
	case Object:
		return v.Field(name)
	case []any:
		err = fmt.Errorf("a list has no member %q", name)
	}
	return member, found, err
}
