package expr

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/authzen-pep/authzen-pep/config"
	"github.com/authzen-pep/authzen-pep/internal/lib/canon"
)

// ErrNotName is wrapped by the error of [Template.Name] for a value of another type.
var ErrNotName = errors.New("not text or an integer")

// Template is a JSON value in which a string that starts with "$" is an
// expression, and "$$" stands for a "$" that is not. Nulls are left out of
// what it gives. A nil Template gives nothing.
type Template struct {
	expression *Expression
	// within, unless empty, names the member to take of the expression's result.
	within string

	items   []*Template
	members []member // sorted by name
	isList  bool
	isMap   bool

	literal any
}

type member struct {
	name  string
	key   string // the name as JSON, with its colon
	value *Template
}

// Template compiles the node. It returns nil if the node is absent.
func (s *Scope) Template(n config.Node) *Template {
	if !n.Exists() {
		return nil
	}
	t := &Template{isList: n.IsList(), isMap: n.IsMap()}
	switch {
	case t.isList:
		for _, item := range n.Items() {
			t.items = append(t.items, s.Template(item))
		}
	case t.isMap:
		for name, value := range n.Entries() {
			key, _ := canon.AppendString(nil, name.Text()) // a file's text is valid UTF-8
			t.members = append(t.members, member{name.Text(), string(key) + ":", s.Template(value)})
		}
		slices.SortFunc(t.members, func(a, b member) int { return strings.Compare(a.name, b.name) })
	default:
		return s.scalar(n)
	}
	return t
}

// scalar gives equal scalars one template, which leaves the garbage collector
// less to visit in a file of thousands of rules.
func (s *Scope) scalar(n config.Node) *Template {
	value := n.Value()
	t := &Template{literal: value}
	if text, _ := value.(string); IsExpression(n) {
		t = &Template{expression: s.compileAt(n, text[1:])}
	} else if strings.HasPrefix(text, "$$") {
		t.literal = text[1:]
	}
	return loadOrStore(&s.scalars, value, t)
}

// IsExpression reports whether the node is a template of one expression.
func IsExpression(n config.Node) bool {
	if n.IsMap() || n.IsList() {
		return false
	}
	text, _ := n.Value().(string)
	return strings.HasPrefix(text, "$") && !strings.HasPrefix(text, "$$")
}

// Member returns the template of one member of the map that t gives.
func (t *Template) Member(name string) *Template {
	if t == nil {
		return nil
	}
	if t.expression != nil {
		return &Template{expression: t.expression, within: name}
	}
	for _, m := range t.members {
		if m.name == name {
			return m.value
		}
	}
	return nil
}

// Literal returns the text that t always gives, or "" if it is anything else.
func (t *Template) Literal() string {
	if t == nil {
		return ""
	}
	text, _ := t.literal.(string)
	return text
}

// Reads is [Expression.Reads] for every expression of the template.
func (t *Template) Reads() [][]string {
	if t == nil {
		return nil
	}
	reads := slices.Clone(t.expression.Reads())
	for _, item := range t.items {
		reads = append(reads, item.Reads()...)
	}
	for _, m := range t.members {
		reads = append(reads, m.value.Reads()...)
	}
	return reads
}

// Skeleton returns the template as a value, with each expression as its source.
func (t *Template) Skeleton() any {
	skeleton, _ := t.build(func(leaf *Template) (any, error) { return "$" + leaf.expression.source, nil })
	return skeleton
}

// Value gives a JSON value, or nil if there is none.
func (t *Template) Value(variables Variables) (any, error) {
	value, err := t.eval(variables)
	if err != nil {
		return nil, err
	}
	if text, isText := value.(string); isText && len(text) < reportEvery { // The usual value is no work to count.
		return value, nil
	}
	return plain(value, variables)
}

// Items gives a list to iterate over. Its items may still be of type [Object].
func (t *Template) Items(variables Variables) ([]any, error) {
	value, err := t.eval(variables)
	list, ok := value.([]any)
	if err == nil && !ok {
		err = fmt.Errorf("%v gives %s, not a list", t.Skeleton(), describe(value))
	}
	return list, err
}

// Name gives text or the exact digits of an integer, or "" if there is nothing.
func (t *Template) Name(variables Variables) (string, error) {
	value, err := t.Value(variables)
	if text, ok := value.(string); ok || err != nil || value == nil {
		return text, err
	}
	if number, ok := value.(canon.Number); ok && isInteger(number) {
		return string(number), nil
	}
	return "", fmt.Errorf("%v gives %s, %w", t.Skeleton(), describe(value), ErrNotName)
}

// Text gives text as it is and any other value as JSON.
func (t *Template) Text(variables Variables) (_ string, found bool, _ error) {
	value, err := t.Value(variables)
	if text, ok := value.(string); ok || err != nil || value == nil {
		return text, ok, err
	}
	text, err := canon.Append(nil, value)
	return string(text), err == nil, err
}

// AppendJSON appends the value as canonical I-JSON, or nothing if there is none.
func (t *Template) AppendJSON(dst []byte, variables Variables) ([]byte, error) {
	if t != nil && t.isMap {
		return t.appendMembers(dst, variables)
	}
	value, err := t.Value(variables)
	if err == nil {
		err = checkInterchangeable(value)
	}
	if err != nil || value == nil {
		return dst, err
	}
	return canon.Append(dst, value)
}

// appendMembers writes a map without building it.
func (t *Template) appendMembers(dst []byte, variables Variables) (_ []byte, err error) {
	dst = append(dst, '{')
	first := len(dst)
	for _, m := range t.members {
		before := len(dst)
		if before > first {
			dst = append(dst, ',')
		}
		dst = append(dst, m.key...)
		keyed := len(dst)
		if dst, err = m.value.AppendJSON(dst, variables); err != nil {
			return dst, err
		}
		if len(dst) == keyed {
			dst = dst[:before]
		}
	}
	return append(dst, '}'), nil
}

func (t *Template) eval(variables Variables) (any, error) {
	if t == nil || t.expression == nil {
		return t.build(func(leaf *Template) (any, error) { return leaf.eval(variables) })
	}
	value, err := t.expression.eval(variables)
	if err == nil && t.within != "" {
		value, _, err = Field(value, t.within)
	}
	return value, err
}

// build makes the template's value, with what fill gives for each expression.
func (t *Template) build(fill func(leaf *Template) (any, error)) (_ any, err error) {
	switch {
	case t == nil:
		return nil, nil
	case t.expression != nil:
		return fill(t)
	case t.isList:
		list := make([]any, len(t.items))
		for i, item := range t.items {
			list[i], err = item.build(fill)
			if err != nil {
				return nil, err
			}
		}
		return list, nil
	case t.isMap:
		object := make(map[string]any, len(t.members))
		for _, m := range t.members {
			object[m.name], err = m.value.build(fill)
			if err != nil {
				return nil, err
			}
		}
		return object, nil
	}
	return t.literal, nil
}

// Leaves returns the parts of a template that are not written as maps, by their
// dotted paths. The template's own path is given.
func (t *Template) Leaves(path string) map[string]*Template {
	if t == nil {
		return nil
	}
	if !t.isMap {
		return map[string]*Template{path: t}
	}
	leaves := map[string]*Template{}
	for _, m := range t.members {
		maps.Copy(leaves, m.value.Leaves(path+"."+m.name))
	}
	return leaves
}
