package decision

import (
	"testing"

	"github.com/authzen-pep/authzen-pep/authzen"
	"github.com/authzen-pep/authzen-pep/config"
	"github.com/authzen-pep/authzen-pep/internal/decision/obligation"
)

func TestWhatPassesUnreadWouldPassIfItWereRead(t *testing.T) {
	members := []string{
		`"tier":"gold"`, `"acr_values":"gold"`, `"reason_user":5`, `"obligations":[]`, `"obligations":7`,
		`"\u006fbligations":[{}]`, `"duties":[{}]`, `"a":{"obligations":[{}]}`,
	}
	contexts := []string{"", "{}"}
	for _, first := range members {
		for _, second := range []string{"", `,"b":1`, `,"amr_values":"mfa"`} {
			contexts = append(contexts, "{"+first+second+"}")
		}
	}
	for _, settings := range []string{"{}", "{strict: true}", "{obligations: 'context.?duties'}", "{reason: context.why}"} {
		node, err := config.Parse("rules.yaml", []byte("decision: "+settings))
		if err != nil {
			t.Fatal(err)
		}
		e := Compile(node.Get("decision"), obligation.NewPool(nil, nil).Compile("app", node.Get("obligations")))
		for _, context := range contexts {
			for _, answer := range []authzen.Answer{{Decision: true}, {}, {Decision: true, Err: authzen.ErrRejected}} {
				answer.Context = context
				c := &Case{Questions: []authzen.Question{"{}"}, Answers: []authzen.Answer{answer}}
				if quick, read := e.Enforce(t.Context(), c), e.judge(t.Context(), c); (quick == nil) != (read == nil) {
					t.Errorf("%s, %+v: %v, but %v when it is read", settings, answer, quick, read)
				}
			}
		}
	}
}
