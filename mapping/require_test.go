package mapping_test

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/authzen-pep/authzen-pep/mapping"
	"github.com/authzen-pep/authzen-pep/pep"
)

func TestTheFirstRequirementThatFailsGivesItsMessage(t *testing.T) {
	rules := compile(t, `
defaults: {require: [{condition: "!has(request.query.banned)", message: You are banned.}]}
rules:
- match: {path: /}
  require:
  - has(request.query.plain)
  - {condition: has(request.query.bare)}
  - condition: request.query.plan == 'pro'
    message: >
      Exports need
      the Pro plan.
`)
	const usual = "The request does not meet a requirement of its rule."
	for query, want := range map[string]string{
		"banned=1":                  "You are banned.",
		"bare=1":                    usual,
		"plain=1":                   usual,
		"plain=1&bare=1&plan=free":  "Exports need the Pro plan.",
		"plain=1&bare=1":            "Exports need the Pro plan.", // A member that is absent fails the condition.
		"plain=1&bare=1&plan=pro&a": "",
	} {
		got := ""
		if r, refused := errors.AsType[*pep.Refusal](mustMatch(t, rules, "GET /?"+query).Require()); refused {
			got = r.Detail
			if r.Code != pep.RequirementFailed || !strings.Contains(r.Cause.Error(), "request.query.") {
				t.Errorf("%s: the code is %s, and the cause %v", query, r.Code, r.Cause)
			}
		}
		if got != want {
			t.Errorf("%s: got %q, want %q", query, got, want)
		}
	}
}

func TestBadRequirements(t *testing.T) {
	for item, want := range map[string]string{
		"{message: No.}":                          "condition is required",
		"token.a ? token.b : token.c":             "put it in quotes",
		"{condition: 1 + 1, message: No.}":        "is not a condition",
		"{condition: token.a, text: No.}":         `unknown key "text"`,
		"{condition: token.a, message: ' '}":      "must not be empty",
		"{condition: token.a, message: [a]}":      "must be text",
		"{condition: token.a, message: $token.a}": "plain text",

		"{condition: token.a, message: " + strings.Repeat("a", 1001) + "}": "may have 1000",
	} {
		_, err := compileWith("rules:\n- match: {path: /}\n  require:\n  - "+item, mapping.Options{})
		if !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%.60s: got %v, want %q", item, err, want)
		}
	}
}
