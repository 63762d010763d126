package cedarpdp

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/cedar-policy/cedar-go"
)

// decision is the answer to one question. The zero decision denies.
type decision struct {
	Permit  bool           `json:"decision"`
	Context map[string]any `json:"context,omitempty"`
}

// decide answers a complete question.
func (p *pdp) decide(q question) decision {
	context := q.context
	if len(q.action.properties) > 0 {
		context = make(cedar.RecordMap, len(q.context)+1)
		maps.Copy(context, q.context)
		context["action"] = cedar.NewRecord(q.action.properties)
	}
	entities := overlay{stored: p.entities, asked: make(cedar.EntityMap, 2)}
	// In this order, so that a resource's properties never override those of a subject that is the same entity.
	entities.add(q.resource)
	entities.add(q.subject)
	outcome, diagnostic := cedar.Authorize(p.policies, entities, cedar.Request{
		Principal: q.subject.uid, Action: q.action.uid, Resource: q.resource.uid, Context: cedar.NewRecord(context),
	})
	if len(diagnostic.Errors) > 0 {
		// Cedar skips a policy that fails, which for a forbid would let the request in.
		return decision{Context: map[string]any{"reason_admin": describe(diagnostic.Errors)}}
	}
	return decision{Permit: outcome == cedar.Allow, Context: p.contextOf(diagnostic.Reasons)}
}

func describe(failures []cedar.DiagnosticError) string {
	slices.SortFunc(failures, func(a, b cedar.DiagnosticError) int { return a.Position.Offset - b.Position.Offset })
	var texts []string
	for _, failure := range failures {
		texts = append(texts, fmt.Sprintf("the policy at line %d failed: %s", failure.Position.Line, failure.Message))
	}
	return strings.Join(texts, "; ")
}

// contextOf gathers the annotations of the policies that determined a decision.
// Obligations add up; of any other member, the first in the file counts.
func (p *pdp) contextOf(reasons []cedar.DiagnosticReason) map[string]any {
	slices.SortFunc(reasons, func(a, b cedar.DiagnosticReason) int { return a.Position.Offset - b.Position.Offset })
	context := map[string]any{}
	var obligations []any
	for _, reason := range reasons {
		added := p.annotations[reason.PolicyID]
		obligations = append(obligations, added.obligations...)
		for name, value := range added.context {
			if _, taken := context[name]; !taken {
				context[name] = value
			}
		}
	}
	if len(obligations) > 0 {
		context["obligations"] = obligations
	}
	return context
}

// overlay is the stored entities, with a question's properties laid over them.
type overlay struct{ stored, asked cedar.EntityMap }

func (o overlay) Get(uid cedar.EntityUID) (cedar.Entity, bool) {
	if entity, ok := o.asked[uid]; ok {
		return entity, true
	}
	return o.stored.Get(uid)
}

// add keeps the entity's parents, its tags, and the attributes that no property replaces.
func (o overlay) add(part *part) {
	entity, _ := o.Get(part.uid)
	entity.UID = part.uid
	if len(part.properties) > 0 {
		attributes := maps.Collect(entity.Attributes.All())
		maps.Copy(attributes, part.properties)
		entity.Attributes = cedar.NewRecord(attributes)
	}
	o.asked[part.uid] = entity
}
