package mapping

import (
	"errors"
	"fmt"
	"strings"

	"github.com/authzen-pep/authzen-pep/config"
	"github.com/authzen-pep/authzen-pep/internal/rules/expr"
	"github.com/authzen-pep/authzen-pep/pep"
)

// maxMessage keeps a message below the size at which a refusal's detail is cut.
const maxMessage = 1000

// requirement is one item of require.
type requirement struct {
	*expr.Expression
	// message is what the caller is told if the condition does not hold.
	message     string
	readsLookup bool
}

// compileRequirement reads a condition, or a map with a condition and its message.
func compileRequirement(scope *expr.Scope, n config.Node) requirement {
	r := requirement{message: "The request does not meet a requirement of its rule."}
	if !n.IsMap() {
		return r.with(scope.Condition(n))
	}
	condition, message := n.Keys("condition", "message").Get("condition"), n.Get("message")
	if condition.Exists() {
		r = r.with(scope.Condition(condition))
	} else {
		n.Errorf(`condition is required; if this item is itself a condition that holds ": ", put it in quotes`)
	}
	if !message.Exists() {
		return r
	}
	switch r.message = strings.TrimSpace(message.Text()); {
	case r.message == "":
		message.Errorf("message must not be empty")
	case expr.IsExpression(message):
		message.Errorf("message is plain text, so it cannot start with $")
	case len(r.message) > maxMessage:
		message.Errorf("message has %d bytes, and may have %d", len(r.message), maxMessage)
	}
	return r
}

func (r requirement) with(condition *expr.Expression) requirement {
	r.Expression, r.readsLookup = condition, touches(condition.Reads(), "lookup")
	return r
}

// Require checks the rule's conditions. No lookup is made until all those that
// read none hold. It then also makes the lookups that the rule's headers read.
func (m *Match) Require() error {
	if err := m.requireAll(false); err != nil || !m.Rule.LooksUp {
		return err
	}
	if err := m.requireAll(true); err != nil {
		return err
	}
	return m.lookUpAhead()
}

// requireAll checks either the conditions that read lookups, or the others.
func (m *Match) requireAll(readLookups bool) error {
	if m.Token != nil {
		if err := m.require(m.Rule.defaultRequire, readLookups); err != nil {
			return err
		}
	}
	if err := m.require(m.Rule.require, readLookups); err != nil {
		return err
	}
	return m.requireOthers(readLookups)
}

func (m *Match) require(requirements []requirement, readLookups bool) error {
	for _, r := range requirements {
		if r.readsLookup != readLookups {
			continue
		}
		holds, err := r.Bool((*variables)(m))
		if holds {
			continue
		}
		if refusal, ok := errors.AsType[*pep.Refusal](err); ok {
			return refusal
		}
		if err == nil {
			err = fmt.Errorf("%v is false", r.Expression)
		}
		return &pep.Refusal{Code: pep.RequirementFailed, Detail: r.message, Cause: err}
	}
	return nil
}
