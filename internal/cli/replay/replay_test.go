package replay

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/authzen-pep/authzen-pep/authzen"
	"github.com/authzen-pep/authzen-pep/internal/cli/logread"
	"github.com/authzen-pep/authzen-pep/internal/lib/panics"
)

type pdpFunc func(authzen.Question) authzen.Answer

func (f pdpFunc) Evaluate(_ context.Context, _ authzen.Call, questions []authzen.Question) []authzen.Answer {
	return []authzen.Answer{f(questions[0])}
}

// asking gives one PDP for every name.
func asking(pdp pdpFunc) func(string) (authzen.Evaluator, error) {
	return func(string) (authzen.Evaluator, error) { return pdp, nil }
}

func permitted(subject any) *logread.Entry {
	return &logread.Entry{Decision: logread.Decision{Evaluations: fmt.Sprintf(
		`[{"request":{"subject":{"type":"user","id":"%v"},"action":{"name":"read"},"resource":{"type":"doc","id":"1"}},"response":{"decision":true}}]`, subject)}}
}

func TestConcurrencyIsUsedAndBounded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		began := time.Now()
		r := New(asking(func(authzen.Question) authzen.Answer {
			time.Sleep(time.Second)
			return authzen.Answer{Decision: true}
		}), 4)
		for i := range 200 {
			if err := r.Add(t.Context(), permitted(i%100)); err != nil {
				t.Fatal(err)
			}
		}
		if got := r.Finish(); got.Asked != 100 || got.Unchanged != 200 || time.Since(began) != 25*time.Second {
			t.Errorf("got %+v after %v; want 100 questions, four at a time", got, time.Since(began))
		}
	})
}

func TestCountsSurviveAFlush(t *testing.T) {
	r := New(asking(func(q authzen.Question) authzen.Answer {
		return authzen.Answer{Decision: !strings.Contains(string(q), "bob")}
	}), 2)
	for _, subject := range []string{"bob", "alice", "bob", "", "bob", "alice"} {
		if subject == "" {
			r.flush()
		} else if err := r.Add(t.Context(), permitted(subject)); err != nil {
			t.Fatal(err)
		}
	}
	if got := r.Finish(); got.Replayed != 5 || got.Changed != 3 || len(got.Changes) != 1 || got.Changes[0].Count != 3 {
		t.Errorf("got %+v", got)
	}
}

func TestOnlyFailuresInARowEndIt(t *testing.T) {
	for answerEvery, wantAsked := range map[int64]int64{maxFailures: 100, maxFailures + 1: maxFailures} {
		var asked atomic.Int64
		r := New(asking(func(authzen.Question) authzen.Answer {
			if asked.Add(1)%answerEvery == 0 {
				return authzen.Answer{Err: authzen.ErrRejected}
			}
			return authzen.Answer{Err: errors.New("no route")}
		}), 1)
		var err error
		for i := 0; i < 100 && err == nil; i++ {
			err = r.Add(t.Context(), permitted(i))
		}
		got := r.Finish()
		if stopped := wantAsked < 100; got.Asked != wantAsked || got.Stopped != stopped || errors.Is(err, ErrDown) != stopped ||
			got.Changed != wantAsked/answerEvery || got.Failed != wantAsked-got.Changed || got.Error != "no route" {
			t.Errorf("with an answer to every %dth: %v, %+v", answerEvery, err, got)
		}
	}
}

func TestAPanicIsAFailureAndFreesItsSlot(t *testing.T) {
	r := New(asking(func(q authzen.Question) authzen.Answer {
		if strings.Contains(string(q), "bob") {
			panic("boom")
		}
		return authzen.Answer{Decision: true}
	}), 1)
	for _, subject := range []string{"bob", "alice"} {
		if err := r.Add(t.Context(), permitted(subject)); err != nil {
			t.Fatal(err)
		}
	}
	if got := r.Finish(); got.Failed != 1 || got.Unchanged != 1 || !strings.Contains(got.Error, panics.ErrPanic.Error()) {
		t.Errorf("got %+v", got)
	}
}
