package mapping_test

import (
	"errors"
	"testing"

	"github.com/authzen-pep/authzen-pep/internal/request"
	"github.com/authzen-pep/authzen-pep/mapping"
	"github.com/authzen-pep/authzen-pep/pep"
)

// firstError takes a request through every step, and returns the first error.
func firstError(t *testing.T, rules *mapping.Rules, r *pep.Request) error {
	m, err := rules.Match(r)
	if err != nil {
		return err
	}
	m.Token = map[string]any{"sub": "alice"}
	if err := m.Require(); err != nil {
		return err
	}
	if _, err := m.Questions(t.Context()); err != nil {
		return err
	}
	if _, err := m.Searches(); err != nil {
		return err
	}
	if _, err := m.Headers(&pep.Verdict{}, nil, nil); err != nil {
		return err
	}
	_, err = m.LoginURL()
	return err
}

func TestEveryStepTellsThatTheBodyWasNotSent(t *testing.T) {
	for _, text := range []string{
		"app: {method_override: follow}\nrules: [{match: {path: /a}}]",
		"login_url: $'/' + request.params.op\nrules: [{match: {path: /a}}]",
		`rules: [{match: {path: /a, query: {op: x}}}]`,
		`rules: [{match: {path: /a, params: {op: x}}}]`,
		`rules: [{match: {path: /a, when: "has(request.body.op) || true"}}]`,
		`rules: [{match: {path: /a}, require: ["request.soap.operation == 'x'"]}]`,
		`rules: [{match: {path: /a}, each: $request.params_all.op}]`,
		`rules: [{match: {path: /a}, evaluation: {action: {name: $request.body.op}}}]`,
		`rules: [{match: {path: /a}, evaluation: {context: $request.query_all}}]`,
		`rules: [{match: {path: /a}, search: {s: {for: action, context: $request.body}}}]`,
		`rules: [{match: {path: /a}, headers: {x-op: "$request.body.?op"}}]`,
	} {
		rules := compile(t, text)
		for state, want := range map[pep.BodyState]bool{pep.BodyUnknown: true, pep.BodyUnsent: true, pep.BodyCut: false} {
			r := newRequest("POST /a\ncontent-type: application/x-www-form-urlencoded")
			r.BodyState = state
			err := firstError(t, rules, r)
			if errors.Is(err, request.ErrBodyNotSent) != want || (codeOf(err) == string(pep.Misconfigured)) != want {
				t.Errorf("%s\nwith a body in state %d gives %v", text, state, err)
			}
		}
	}
}
