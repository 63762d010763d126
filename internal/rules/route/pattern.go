// Package route parses path templates and host patterns. It finds those that a
// request may match, in a time that does not grow with their number.
package route

import (
	"cmp"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strconv"
	"strings"
)

// kind is a segment's kind, from the most specific to the least.
type kind uint8

const (
	literal kind = iota
	partLiteral
	parameter
	rest
)

// segment is text with parameters in it: literals[0], names[0], literals[1]
// and so on. There is always one literal more than names, and the first and
// last may be empty.
type segment struct {
	kind     kind
	literals []string
	folded   []string
	names    []string
	// spans says that it may take several segments of a path; see [Pattern.Spanning].
	spans bool
}

// Pattern is a path template.
type Pattern struct {
	segments      []segment
	trailingSlash bool
	spans         bool // one of the segments does
}

// Parse reads a template such as /files/{id}.json or /static/{file...}.
// Escapes in its literals are decoded once, as those of a request are.
func Parse(template string) (*Pattern, error) {
	if !strings.HasPrefix(template, "/") {
		return nil, errors.New(`it must start with "/"`)
	}
	if strings.ContainsAny(template, "?#") {
		return nil, errors.New(`a path has no "?" or "#"; to match on the query, use match.query`)
	}
	texts := strings.Split(template[1:], "/")
	p := &Pattern{}
	if last := len(texts) - 1; texts[last] == "" {
		texts, p.trailingSlash = texts[:last], last > 0
	}
	for i, text := range texts {
		s, err := parseSegment(text)
		if err != nil {
			return nil, err
		}
		if s.kind == rest && (i < len(texts)-1 || p.trailingSlash) {
			return nil, fmt.Errorf("%s must be at the very end", text)
		}
		p.segments = append(p.segments, s)
	}
	names := p.Names()
	slices.Sort(names)
	if len(slices.Compact(names)) < len(names) {
		return nil, errors.New("two parameters have the same name")
	}
	return p, nil
}

func parseSegment(text string) (segment, error) {
	var s segment
	for remaining, more := text, true; more; {
		var before, name string
		before, remaining, more = strings.Cut(remaining, "{")
		decoded, err := url.PathUnescape(before)
		if err != nil {
			return s, fmt.Errorf(`%q has a bad escape; write "%%" as %%25`, text)
		}
		closed := true
		if more {
			name, remaining, closed = strings.Cut(remaining, "}")
			s.names = append(s.names, name)
		}
		switch {
		case !closed || strings.Contains(before, "}") || strings.Contains(name, "{"):
			return s, fmt.Errorf("the braces in %q do not pair; write a literal one as %%7B or %%7D", text)
		case more && strings.TrimSuffix(name, "...") == "":
			return s, fmt.Errorf("a parameter in %q has no name", text)
		case more && before == "" && len(s.literals) > 0:
			return s, fmt.Errorf("the parameters in %q have nothing between them", text)
		case strings.HasSuffix(name, "...") && text != "{"+name+"}":
			return s, fmt.Errorf("{%s} must be a whole segment", name)
		}
		s.literals, s.folded = append(s.literals, decoded), append(s.folded, fold(decoded))
	}
	switch {
	case len(s.names) == 0:
		s.kind = literal
	case text != "{"+s.names[0]+"}":
		s.kind = partLiteral
	case strings.HasSuffix(s.names[0], "..."):
		s.kind, s.names[0] = rest, strings.TrimSuffix(s.names[0], "...")
	default:
		s.kind = parameter
	}
	return s, nil
}

// Names lists the parameters.
func (p *Pattern) Names() []string {
	var names []string
	for _, s := range p.segments {
		names = append(names, s.names...)
	}
	return names
}

// Compare orders patterns from the most specific to the least. A final slash
// plays no part.
func (p *Pattern) Compare(other *Pattern) int {
	return slices.CompareFunc(p.ranked(), other.ranked(), func(a, b segment) int { return cmp.Compare(a.kind, b.kind) })
}

// Shape is equal for patterns that match the same paths under that leniency.
func (p *Pattern) Shape(l Leniency) string {
	var shape []byte
	for _, s := range p.segments {
		shape = append(shape, '/', '0'+byte(s.kind))
		if s.spans {
			shape = append(shape, '+')
		}
		for _, text := range s.spelling(l.Case) {
			shape = strconv.AppendQuote(shape, text)
		}
	}
	if p.trailingSlash && !l.Slash {
		shape = append(shape, '/')
	}
	return string(shape)
}

func (s *segment) spelling(folded bool) []string {
	if folded {
		return s.folded
	}
	return s.literals
}

// Example returns an escaped path that matches, with a value for each
// parameter that no literal is likely to have.
func (p *Pattern) Example() string {
	const value = "~0~"
	var path strings.Builder
	for _, s := range p.segments {
		path.WriteString("/" + strings.ReplaceAll(url.PathEscape(strings.Join(s.literals, value)), "%3B", ";"))
		if s.kind == rest {
			path.WriteString(strings.Repeat("/"+value, 8))
		}
	}
	if p.trailingSlash || len(p.segments) == 0 {
		path.WriteByte('/')
	}
	return path.String()
}
