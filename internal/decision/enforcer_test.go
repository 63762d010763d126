package decision_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/authzen-pep/authzen-pep/authzen"
	"github.com/authzen-pep/authzen-pep/config"
	"github.com/authzen-pep/authzen-pep/internal/decision"
	"github.com/authzen-pep/authzen-pep/internal/decision/obligation"
	"github.com/authzen-pep/authzen-pep/internal/lib/canon"
	"github.com/authzen-pep/authzen-pep/pep"
)

var errDown = errors.New("connection refused")

func TestAnswersMustMatchQuestions(t *testing.T) {
	f := compile(t, "")
	for _, n := range [][2]int{{0, 0}, {1, 0}, {0, 1}, {2, 1}, {1, 2}} {
		c := &decision.Case{Questions: slices.Repeat([]authzen.Question{question}, n[0]), Answers: slices.Repeat([]authzen.Answer{permit("")}, n[1])}
		if got := f.outcome(t, c); got.Code != pep.Denied {
			t.Errorf("%d questions and %d permits: %s", n[0], n[1], got.Code)
		}
	}
}

func TestWorstOutcomeOfABatchWins(t *testing.T) {
	f := compile(t, "")
	ranked := []struct {
		answer authzen.Answer
		code   pep.Code
	}{
		{authzen.Answer{}, pep.Denied},
		{authzen.Answer{Err: fmt.Errorf("status 400: %w", authzen.ErrRejected)}, pep.PDPRejected},
		{permit(obliged(unknown)), pep.ObligationFailed},
		{deny(`{"acr_values":"gold"}`), pep.StepUp},
		{permit(obliged(gold)), pep.StepUp},
		{authzen.Answer{Err: errDown}, pep.PDPUnavailable},
		{authzen.Answer{Decision: true, Err: errDown}, pep.PDPUnavailable},
		{permit(""), pep.Permitted},
	}
	for i, a := range ranked {
		for j, b := range ranked {
			if got, want := f.outcome(t, caseOf(a.answer, b.answer)).Code, ranked[min(i, j)].code; got != want {
				t.Errorf("%+v and %+v: %s, want %s", a.answer, b.answer, got, want)
			}
		}
	}
}

func TestErrorsGoOnlyToTheLog(t *testing.T) {
	f := compile(t, "")
	got := f.outcome(t, caseOf(authzen.Answer{Err: errDown}, authzen.Answer{Err: context.Canceled}))
	if !errors.Is(got, errDown) || got.Cause.Error() != errDown.Error() || strings.Contains(got.Detail, "refused") {
		t.Errorf("outage: %v", got)
	}
	got = f.outcome(t, caseOf(authzen.Answer{Err: fmt.Errorf("secret: %w", authzen.ErrRejected)}))
	if !errors.Is(got, authzen.ErrRejected) || strings.Contains(got.Detail, "secret") {
		t.Errorf("rejection: %v", got)
	}
}

func TestObligations(t *testing.T) {
	type answers = []authzen.Answer
	for name, test := range map[string]struct {
		answers answers
		shadow  bool
		code    pep.Code
		log     string
		done    []string
	}{
		"met":                 {answers: answers{permit(obliged(notify))}, code: pep.Permitted, done: []string{notify}},
		"none":                {answers: answers{permit(obliged()), permit(`{"obligations":null}`)}, code: pep.Permitted},
		"failed":              {answers: answers{permit(obliged(broken, notify))}, code: pep.ObligationFailed, log: "answered 500", done: []string{broken, notify}},
		"unknown":             {answers: answers{permit(obliged(unknown, notify))}, code: pep.ObligationFailed, log: `"watermark"`, done: []string{notify}},
		"malformed":           {answers: answers{permit(obliged("7", notify))}, code: pep.ObligationFailed, log: "malformed", done: []string{notify}},
		"not a list":          {answers: answers{permit(`{"obligations":` + notify + `}`)}, code: pep.ObligationFailed, log: "list"},
		"escaped name":        {answers: answers{permit(`{"\u006fbligations":[` + unknown + `]}`)}, code: pep.ObligationFailed},
		"repeated member":     {answers: answers{permit(`{"obligations":[` + unknown + `],"obligations":[]}`)}, code: pep.ObligationFailed},
		"on a denial":         {answers: answers{deny(obliged(broken, notify))}, code: pep.Denied, log: "answered 500", done: []string{broken, notify}},
		"beside a denial":     {answers: answers{deny(""), permit(obliged(broken))}, code: pep.Denied, log: "answered 500", done: []string{broken}},
		"beside an outage":    {answers: answers{{Err: errDown}, permit(obliged(notify))}, code: pep.PDPUnavailable, done: []string{notify}},
		"beside a step-up":    {answers: answers{permit(obliged(gold, notify))}, code: pep.StepUp, done: []string{notify}},
		"failed on a step-up": {answers: answers{deny(obliged(gold, broken))}, code: pep.StepUp, log: "answered 500", done: []string{broken}},
		"step-up is no help":  {answers: answers{permit(obliged(gold, unknown))}, code: pep.ObligationFailed},
		"for each question":   {answers: answers{permit(obliged(notify)), permit(obliged(notify))}, code: pep.Permitted, done: []string{notify, notify}},
		"termination":         {answers: answers{deny(obliged(terminate))}, code: pep.Denied, done: []string{terminate, "purge user carol"}},
		"shadow":              {answers: answers{permit(obliged(notify, broken, terminate))}, shadow: true, code: pep.Permitted},
		"shadow unknown":      {answers: answers{permit(obliged(notify, unknown))}, shadow: true, code: pep.ObligationFailed},
		"shadow step-up":      {answers: answers{permit(obliged(gold))}, shadow: true, code: pep.StepUp},
		"at the limit":        {answers: slices.Repeat(answers{permit(obliged(notify))}, 1000), shadow: true, code: pep.Permitted},
		"past the limit":      {answers: slices.Repeat(answers{permit(obliged(notify, broken))}, 501), shadow: true, code: pep.ObligationFailed, log: "more than 1000"},
	} {
		t.Run(name, func(t *testing.T) {
			f, c := compile(t, hooks), caseOf(test.answers...)
			c.Shadow = test.shadow
			if got := f.outcome(t, c); got.Code != test.code || !strings.Contains(got.Error(), test.log) {
				t.Errorf("got %s (%v), want %s (%s)", got.Code, got, test.code, test.log)
			}
			f.wantDone(t, test.done...)
		})
	}
}

func TestObligationsElsewhere(t *testing.T) {
	for _, test := range []struct {
		expression, context string
		code                pep.Code
		done                []string
	}{
		{"context.duties", `{"duties":[` + notify + `]}`, pep.Permitted, []string{notify}},
		{"context.duties", `{"duties":[` + unknown + `]}`, pep.ObligationFailed, nil},
		{"context.duties", `{"duties":"x"}`, pep.ObligationFailed, nil},
		{"context.duties", obliged(notify), pep.ObligationFailed, []string{notify}},
		{"context.duties", `{}`, pep.Permitted, nil},
		{"context.?duties", `{"other":1}`, pep.Permitted, nil},
		{"context.?duties", obliged(unknown), pep.ObligationFailed, nil},
		{"context.obligations", obliged(notify), pep.Permitted, []string{notify}},
		{"context.obligations.all", `{"obligations":{"all":[` + notify + `]}}`, pep.Permitted, []string{notify}},
	} {
		t.Run(test.expression, func(t *testing.T) {
			f := compile(t, hooks+"decision:\n  obligations: "+test.expression)
			if got := f.outcome(t, caseOf(permit(test.context))); got.Code != test.code {
				t.Errorf("%s: got %s (%v), want %s", test.context, got.Code, got, test.code)
			}
			f.wantDone(t, test.done...)
		})
	}
}

func TestStrict(t *testing.T) {
	strict := compile(t, "decision:\n  strict: true\n  reason: context.why\n  obligations: context.?duties")
	for _, test := range []struct {
		context string
		reads   [][]string
		unread  string
	}{
		{context: `{}`},
		{context: `{"id":"0","reason_user":"a","reason_admin":{"en":"b"},"obligations":[],"why":{"a":1},"duties":[]}`},
		{context: `{"id":"0"}`, unread: "id"},
		{context: `{"mask":["ssn"]}`, unread: "mask"},
		{context: `{"acr_values":"gold"}`, unread: "acr_values"},
		{context: `{"mask":["ssn"]}`, reads: [][]string{{"mask"}}},
		{context: `{"mask":["ssn"]}`, reads: [][]string{{}}},
		{context: `{"a":{"b":1,"c":2}}`, reads: [][]string{{"a", "b"}}, unread: "a.c"},
		{context: `{"a":{"b":1,"c":2}}`, reads: [][]string{{"a", "b"}, {"a", "c"}}},
	} {
		c := caseOf(permit(test.context))
		c.ContextReads = test.reads
		got := strict.outcome(t, c)
		if test.unread == "" && got.Code != pep.Permitted ||
			test.unread != "" && (got.Code != pep.ObligationFailed || !strings.Contains(got.Error(), `"`+test.unread+`"`)) {
			t.Errorf("%+v: %s (%v)", test, got.Code, got)
		}
		if got := compile(t, "").outcome(t, c); got.Code != pep.Permitted {
			t.Errorf("%s without strict: %s", test.context, got.Code)
		}
	}
}

func TestStrictAlone(t *testing.T) {
	if got := compile(t, "decision: {strict: true}").outcome(t, caseOf(permit(`{"mask":["ssn"]}`))); got.Code != pep.ObligationFailed {
		t.Errorf("got %s", got.Code)
	}
}

func TestBadSettings(t *testing.T) {
	for rules, want := range map[string]string{
		"decision: {strikt: true}":         "strict",
		"decision: {strict: maybe}":        "true or false",
		"decision: true":                   "must be a map",
		"decision: {reason: token.sub}":    "token",
		"decision: {obligations: 'a b c'}": "rules.yaml:1:",
	} {
		root, err := config.Parse("rules.yaml", []byte(rules))
		if err != nil {
			t.Fatal(err)
		}
		if decision.Compile(root.Get("decision"), obligation.NewPool(nil, nil).Compile("app", root.Get("obligations"))) == nil || root.Err() == nil || !strings.Contains(root.Err().Error(), want) {
			t.Errorf("%s: %v, want %q", rules, root.Err(), want)
		}
	}
}

func TestResultsWithObligationsAreDropped(t *testing.T) {
	f := compile(t, hooks)
	results, err := f.Results([]string{
		`{"id":"1"}`, `{"id":"2","obligations":[` + notify + `]}`, `{"id":"3","obligations":[]}`,
		`{"id":"4","obligations":"x"}`, `{"id":"5","context":` + obliged(gold) + `}`,
	})
	if got, _ := canon.Append(nil, results); err != nil || string(got) != `[{"id":"1"},{"id":"3","obligations":[]}]` {
		t.Errorf("got %s, %v", got, err)
	}
	f.wantDone(t)
	if results, err := f.Results(nil); results == nil || err != nil {
		t.Errorf("no results: %#v, %v", results, err)
	}
	if results, err := f.Results([]string{`{"id":"1"}`, `[]`}); results != nil || err == nil {
		t.Errorf("a malformed result: %v, %v", results, err)
	}
}

// untouchable panics on any use: asking a check's context for Done arms a timer.
type untouchable struct{ context.Context }

func TestPlainPermitsCostNothing(t *testing.T) {
	for rules, context := range map[string]string{
		"":    `{"tier":"gold"}`,
		hooks: "{}",
		"decision: {strict: true, obligations: context.duties}": "",
	} {
		f, c := compile(t, rules), caseOf(permit(""), permit(context))
		allocations := testing.AllocsPerRun(100, func() {
			if err := f.Enforce(untouchable{}, c); err != nil {
				t.Fatal(err)
			}
		})
		if allocations != 0 {
			t.Errorf("%s: %v allocations", rules, allocations)
		}
	}
}

func BenchmarkEnforce(b *testing.B) {
	f := compile(b, "")
	for name, answer := range map[string]authzen.Answer{
		"permit": permit(""), "permit with context": permit(`{"tier":"gold"}`), "denial": deny(""),
		"denial with reasons": deny(`{"reason_user":{"en-403":"No","es-403":"No"}}`),
	} {
		b.Run(name, func(b *testing.B) {
			c := caseOf(answer)
			c.Headers = pep.Headers{{Name: "accept-language", Value: "es-MX,en;q=0.5"}}
			b.ReportAllocs()
			for b.Loop() {
				_ = f.Enforce(b.Context(), c)
			}
		})
	}
}
