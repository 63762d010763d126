// Package question compiles the templates of AuthZEN questions and fills them.
package question

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/authzen-pep/authzen-pep/authzen"
	"github.com/authzen-pep/authzen-pep/config"
	"github.com/authzen-pep/authzen-pep/internal/lib/canon"
	"github.com/authzen-pep/authzen-pep/internal/rules/expr"
)

// Members are the keys of a question's template.
var Members = []string{"subject", "action", "resource", "context"}

// Template makes a question. A member that it lacks is nil.
type Template struct {
	Subject, Action, Resource *Part
	Context                   *expr.Template
}

// Part makes a subject, an action or a resource.
type Part struct {
	member string // subject, action or resource
	// kindKey is "type", or "name" for an action, and kind makes its value.
	kindKey string
	kind    *expr.Template
	// start is the part's text up to the end of its kind, if that is the same for every request.
	start string
	// id is nil in an action and in what is searched for.
	id         *expr.Template
	anyID      bool
	properties *expr.Template
}

// Compiler compiles templates.
type Compiler struct {
	*expr.Scope
	// AnyID lets an id be any JSON value.
	AnyID bool
}

// Question reads the [Members] of n. The member searched for, if any, needs no id.
func (c Compiler) Question(n config.Node, searched authzen.Target) Template {
	return Template{
		Subject:  c.Part(n.Get("subject"), "subject", searched != authzen.Subjects),
		Action:   c.Part(n.Get("action"), "action", false),
		Resource: c.Part(n.Get("resource"), "resource", searched != authzen.Resources),
		Context:  c.object(n.Get("context"), "context"),
	}
}

// Part reads one member, or returns nil if the node is absent.
func (c Compiler) Part(n config.Node, member string, hasID bool) *Part {
	whole := c.object(n, member)
	if whole == nil {
		return nil
	}
	keys := []string{"type", "id", "properties"}
	if member == "action" {
		keys = []string{"name", "properties"}
	}
	p := newPart(member, keys[0], whole.Member(keys[0]))
	p.anyID, p.properties = c.AnyID, whole.Member("properties")
	if hasID {
		p.id = whole.Member("id")
	}
	if n.IsMap() {
		n.Keys(keys...).Get(p.kindKey).Required().Text()
		c.object(n.Get("properties"), "properties")
		if hasID {
			c.checkID(n.Get("id").Required())
		}
	}
	return p
}

// NamedAction returns the action whose name is the node's text.
func (c Compiler) NamedAction(name config.Node) *Part {
	return newPart("action", "name", c.Template(name))
}

func newPart(member, kindKey string, kind *expr.Template) *Part {
	p := &Part{member: member, kindKey: kindKey, kind: kind}
	if kind.Literal() != "" {
		if start, err := p.appendStart(nil, nil); err == nil {
			p.start = string(start)
		}
	}
	return p
}

func (c Compiler) checkID(n config.Node) {
	if !c.AnyID || !n.IsMap() && !n.IsList() {
		n.Text()
	}
}

// object compiles what must be a map, or an expression that gives one.
func (c Compiler) object(n config.Node, name string) *expr.Template {
	t := c.Template(n)
	if t != nil && !n.IsMap() && !expr.IsExpression(n) {
		n.Errorf(`%s must be a map, or an expression that starts with "$"`, name)
	}
	return t
}

// Over returns t with the members that it lacks taken from base.
func (t Template) Over(base Template) Template {
	return Template{
		Subject:  cmp.Or(t.Subject, base.Subject),
		Action:   cmp.Or(t.Action, base.Action),
		Resource: cmp.Or(t.Resource, base.Resource),
		Context:  cmp.Or(t.Context, base.Context),
	}
}

// SearchOver is [Template.Over] for a search, which inherits only the type of
// what it looks for.
func (t Template) SearchOver(base Template, searched authzen.Target) Template {
	typeOf := func(p *Part) *Part { return &Part{member: p.member, kindKey: p.kindKey, kind: p.kind, start: p.start} }
	switch searched {
	case authzen.Subjects:
		base.Subject = typeOf(base.Subject)
	case authzen.Resources:
		base.Resource = typeOf(base.Resource)
	case authzen.Actions:
		t.Action, base.Action = nil, nil
	}
	return t.Over(base)
}

// Reads lists what the template's expressions read.
func (t Template) Reads() [][]string {
	return slices.Concat(t.Subject.Reads(), t.Action.Reads(), t.Resource.Reads(), t.Context.Reads())
}

// Reads lists what the part's expressions read.
func (p *Part) Reads() [][]string {
	if p == nil {
		return nil
	}
	return slices.Concat(p.kind.Reads(), p.id.Reads(), p.properties.Reads())
}

// Skeleton returns the question with each expression as its source. Where one
// gives a whole map, that map is {"$": source}.
func (t Template) Skeleton() authzen.Request {
	entity := func(p *Part) (e authzen.Entity) {
		if p != nil {
			e = authzen.Entity{Type: fmt.Sprint(p.kind.Skeleton()), ID: p.id.Skeleton(), Properties: mapSkeleton(p.properties)}
		}
		if number, ok := e.ID.(canon.Number); ok {
			e.ID = string(number)
		}
		return e
	}
	action := entity(t.Action)
	return authzen.Request{
		Subject:  entity(t.Subject),
		Action:   authzen.Action{Name: action.Type, Properties: action.Properties},
		Resource: entity(t.Resource),
		Context:  mapSkeleton(t.Context),
	}
}

func mapSkeleton(t *expr.Template) map[string]any {
	skeleton := t.Skeleton()
	if object, ok := skeleton.(map[string]any); ok || skeleton == nil {
		return object
	}
	return map[string]any{"$": skeleton}
}
