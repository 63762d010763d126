package decision_test

import (
	"errors"
	"strings"
	"testing"

	"github.com/authzen-pep/authzen-pep/authzen"
	"github.com/authzen-pep/authzen-pep/internal/decision"
	"github.com/authzen-pep/authzen-pep/internal/lib/canon"
	"github.com/authzen-pep/authzen-pep/pep"
)

func challenge(t *testing.T, refusal *pep.Refusal) string {
	t.Helper()
	stepUp, ok := errors.AsType[*decision.StepUp](refusal)
	if !ok || refusal.Code != pep.StepUp {
		t.Fatalf("no step-up: %s (%v)", refusal.Code, refusal)
	}
	return stepUp.Challenge()
}

func TestStepUpUnlessTheTokenHasIt(t *testing.T) {
	const both = `{"acr_values":"gold platinum","amr_values":"mfa hwk"}`
	f := compile(t, "")
	for _, test := range []struct {
		answer authzen.Answer
		claims string
		want   pep.Code
	}{
		{deny(both), ``, pep.StepUp},
		{deny(both), `{"acr":"silver","amr":["mfa","hwk"]}`, pep.StepUp},
		{deny(both), `{"acr":"gold","amr":["mfa"]}`, pep.StepUp},
		{deny(both), `{"acr":"platinum","amr":["hwk","pwd","mfa"]}`, pep.Denied},
		{deny(`{"amr_values":"mfa"}`), `{"amr":["MFA"]}`, pep.StepUp},
		{deny(`{"amr_values":["mfa"]}`), `{"amr":"mfa"}`, pep.Denied},
		{deny(`{"acr_values":" ","amr_values":7}`), `{}`, pep.Denied},
		{deny(`{"max_age":300}`), `{}`, pep.StepUp},
		{deny(`{"max_age":"300"}`), `{"auth_time":1700000000}`, pep.StepUp},
		{deny(`{"max_age":300}`), `{"auth_time":99999999999}`, pep.Denied},
		{deny(`{"max_age":-1}`), `{}`, pep.Denied},
		{permit(both), `{}`, pep.Permitted},
		{permit(obliged(gold)), ``, pep.StepUp},
		{permit(obliged(gold)), `{"acr":"gold"}`, pep.StepUp},
		{permit(obliged(gold)), `{"acr":"golden","amr":["mfa"]}`, pep.StepUp},
		{permit(obliged(gold)), `{"acr":"gold","amr":["mfa"]}`, pep.Permitted},
		{permit(obliged(gold, strings.ReplaceAll(gold, "mfa", "hwk"))), `{"acr":"gold","amr":["mfa"]}`, pep.StepUp},
		{permit(obliged(`{"id":"1","type":"step-up","properties":{}}`)), `{}`, pep.ObligationFailed},
		{deny(obliged(gold)), `{}`, pep.StepUp},
		{deny(obliged(gold)), `{"acr":"gold","amr":["mfa"]}`, pep.Denied},
	} {
		c := caseOf(test.answer)
		c.Claims, _ = canon.DecodeObject([]byte(test.claims))
		if got := f.outcome(t, c); got.Code != test.want {
			t.Errorf("%+v: %s", test, got.Code)
		}
	}
}

func TestChallengeKeepsTextAsText(t *testing.T) {
	const start = `Bearer error="insufficient_user_authentication", error_description="A stronger sign-in is required"`
	f := compile(t, "")
	for context, want := range map[string]string{
		`{"acr_values":"urn:com:example:loa:3","amr_values":"mfa hwk"}`: `, acr_values="urn:com:example:loa:3", amr_values="mfa hwk"`,
		obliged(gold):                                          `, acr_values="gold", amr_values="mfa"`,
		`{"acr_values":"a","max_age":0}`:                       `, acr_values="a", max_age="0"`,
		`{"amr_values":"mfa"}`:                                 `, amr_values="mfa"`,
		`{"acr_values":"a\",realm=\"b\\"}`:                     `, acr_values="a\",realm=\"b\\"`,
		`{"acr_values":"a\r\nb c\u0000 é"}`:                    `, acr_values="a b"`,
		`{"acr_values":"` + strings.Repeat("a", 2000) + ` b"}`: `, acr_values="b"`,
		obliged(strings.ReplaceAll(gold, "gold", "two words")): `, amr_values="mfa"`,
	} {
		if got := challenge(t, f.outcome(t, caseOf(deny(context)))); got != start+want {
			t.Errorf("%.80s:\n got %s\nwant %s", context, got, start+want)
		}
	}
}
