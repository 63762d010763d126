package decision_test

import (
	"slices"
	"testing"

	"github.com/authzen-pep/authzen-pep/authzen"
	"github.com/authzen-pep/authzen-pep/internal/lib/canon"
)

func advertised() []string { return []string{"step-up", "custom", "notification"} }

func TestDeclareChangesNothingWithoutCommonTypes(t *testing.T) {
	questions := []authzen.Question{question}
	if err := compile(t, "").Declare(questions, func() []string { t.Error("asked the client"); return nil }); err != nil {
		t.Fatal(err)
	}
	for _, types := range []func() []string{nil, func() []string { return nil }, func() []string { return []string{"custom"} }} {
		if err := compile(t, hooks).Declare(questions, types); err != nil || questions[0] != question {
			t.Errorf("got %s, %v", questions[0], err)
		}
	}
}

func TestDeclareRefusesWhatIsNoQuestion(t *testing.T) {
	for _, text := range []authzen.Question{"", "[]", "{}", `{"context":7}`, `{"context":{"a":`} {
		if err := compile(t, hooks).Declare([]authzen.Question{text}, advertised); err == nil {
			t.Errorf("no error for %q", text)
		}
	}
}

// Splicing must give the bytes that encoding the question anew would.
func FuzzDeclare(f *testing.F) {
	for _, context := range []string{
		`{}`, `{"a":1}`, `{"z":1}`, `{"":1,"a":{},"z":[2]}`, `{"context":{}}`, `{"a":"\"context\":{}}"}`,
		`{"supported_obligations":["x"]}`, `{"a":1,"supported_obligations":{"b":1},"z":2}`,
		`{"a":{"supported_obligations":1},"supported_obligations":7}`, `{"supported_obligations":null,"é":1}`,
	} {
		f.Add(context)
	}
	enforcer := compile(f, hooks+"  step-up: {}")
	f.Fuzz(func(t *testing.T, context string) {
		members, err := canon.DecodeObject([]byte(context))
		if err != nil {
			return
		}
		request := authzen.Request{Subject: authzen.Entity{Type: "user", ID: "a", Properties: members}, Context: members}
		before, err := request.Question()
		if err != nil {
			return
		}
		request.Context, _ = canon.DecodeObject([]byte(context))
		request.Context["supported_obligations"] = []any{"notification", "step-up"}
		want, _ := request.Question()
		got := []authzen.Question{before, before}
		if err := enforcer.Declare(got, advertised); err != nil || !slices.Equal(got, []authzen.Question{want, want}) {
			t.Errorf("got %s, %v\nwant %s", got, err, want)
		}
	})
}

func BenchmarkDeclare(b *testing.B) {
	f, types := compile(b, hooks), advertised()
	for name, q := range map[string]authzen.Question{"empty context": question, "context": question[:len(question)-2] + `"ip":"192.0.2.1"}}`} {
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				_ = f.Declare([]authzen.Question{q}, func() []string { return types })
			}
		})
	}
}
