// Package batch turns a list of questions into calls, and their replies into an
// answer for each.
package batch

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/authzen-pep/authzen-pep/authzen"
	"github.com/authzen-pep/authzen-pep/internal/dialect"
	"github.com/authzen-pep/authzen-pep/pdpclient/internal/exchange"
	"github.com/authzen-pep/authzen-pep/pdpclient/internal/replica"
)

// parallel is how many calls one list of questions has under way.
const parallel = 8

// Asker asks questions on behalf of one call.
type Asker struct {
	Pool  *replica.Pool
	Codec dialect.Codec
	Call  authzen.Call
}

// All returns an answer for each question.
func (a Asker) All(ctx context.Context, questions []authzen.Question) []authzen.Answer {
	if len(questions) == 1 {
		answers, err := a.send(ctx, questions, dialect.ExecuteAll)
		if err != nil {
			return failures(1, err)
		}
		return answers
	}
	all := &run{Asker: a, questions: questions, answers: make([]authzen.Answer, len(questions))}
	for groups := a.plan(questions, false); len(groups) > 0; groups, all.again = all.again, nil {
		var calls errgroup.Group
		calls.SetLimit(parallel)
		for _, g := range groups {
			calls.Go(func() error { all.settle(ctx, g); return nil })
		}
		_ = calls.Wait() // errors are in the answers
	}
	return all.answers
}

// run is the state of [Asker.All].
type run struct {
	Asker
	questions []authzen.Question

	mu       sync.Mutex // guards what follows
	answers  []authzen.Answer
	again    []group
	timedOut error
}

// settle answers a group, or puts smaller ones in its place. Once a call has
// timed out no other is started, so a hanging PDP costs one timeout in all.
func (r *run) settle(ctx context.Context, g group) {
	r.mu.Lock()
	err := r.timedOut
	r.mu.Unlock()
	var answers []authzen.Answer
	var smaller []group
	if err == nil {
		answers, smaller, err = r.ask(ctx, r.questions, g, dialect.ExecuteAll)
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if err != nil {
		answers = failures(len(g), err)
	}
	if errors.Is(err, replica.ErrTimeout) {
		r.timedOut = err
	}
	r.again = append(r.again, smaller...)
	for i, answer := range answers {
		r.answers[g[i]] = answer
	}
}

// Until returns the answers up to the one that ends the semantic. No question
// after that one is sent, unless it shares its call.
func (a Asker) Until(ctx context.Context, questions []authzen.Question, semantic dialect.Semantic) []authzen.Answer {
	var all []authzen.Answer
	for groups := a.plan(questions, true); len(groups) > 0; {
		answers, smaller, err := a.ask(ctx, questions, groups[0], semantic)
		switch {
		case errors.Is(err, replica.ErrTimeout):
			answers, groups = failures(len(questions)-len(all), err), nil
		case err != nil:
			answers, groups = failures(len(groups[0]), err), groups[1:]
		default:
			groups = append(smaller, groups[1:]...)
		}
		if end := slices.IndexFunc(answers, semantic.Ends); end >= 0 {
			return append(all, answers[:end+1]...)
		}
		all = append(all, answers...)
	}
	return all
}

// ask returns a group's answers, or smaller groups to ask in its place. One bad
// question can fail a whole call, and must not spoil the others.
func (a Asker) ask(ctx context.Context, questions []authzen.Question, g group, semantic dialect.Semantic) ([]authzen.Answer, []group, error) {
	picked := make([]authzen.Question, len(g))
	for i, position := range g {
		picked[i] = questions[position]
	}
	answers, err := a.send(ctx, picked, semantic)
	switch {
	case err == nil || len(g) == 1:
	case errors.Is(err, replica.ErrNoBatches):
		return nil, singles(g), nil
	case errors.Is(err, authzen.ErrRejected):
		return nil, split(g), nil
	}
	return answers, nil, err
}

// send makes one call.
func (a Asker) send(ctx context.Context, questions []authzen.Question, semantic dialect.Semantic) ([]authzen.Answer, error) {
	if size := len(questions[0]); size > MaxBytes || size == 0 {
		return nil, Unsendable(fmt.Errorf("it has %d bytes, and must have between 1 byte and 256 KiB", size))
	}
	message, err := a.Codec.Ask(a.Call, questions, semantic)
	if err != nil {
		return nil, Unsendable(err)
	}
	answers, _, err := replica.Do(ctx, a.Pool, replica.Job[[]authzen.Answer]{
		Call: a.Call, Message: message,
		Read: func(reply exchange.Reply) ([]authzen.Answer, error) {
			answers, err := a.Codec.Answers(reply.Body, questions, semantic)
			for i := range answers {
				answers[i].Freshness = exchange.Shorter(answers[i].Freshness, reply.Freshness)
			}
			return answers, err
		},
	})
	return answers, err
}

// Unsendable is the error of a question that no PDP could accept. It counts as a
// rejection: the question is at fault, and there is no outage.
func Unsendable(cause error) error { return unsendable{cause} }

type unsendable struct{ cause error }

func (u unsendable) Error() string { return "the question cannot be sent: " + u.cause.Error() }

func (u unsendable) Unwrap() []error { return []error{authzen.ErrRejected, u.cause} }

func failures(n int, err error) []authzen.Answer {
	return slices.Repeat([]authzen.Answer{{Err: err}}, n)
}
