package pdpclient

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"slices"

	"github.com/authzen-pep/authzen-pep/authzen"
	"github.com/authzen-pep/authzen-pep/internal/dialect"
	"github.com/authzen-pep/authzen-pep/pdpclient/internal/replica"
)

// Semantic says where a [Batch] ends. The zero value is [ExecuteAll].
type Semantic string

// The semantics. An answer with an error counts as a denial.
const (
	ExecuteAll          Semantic = "execute_all"            // answer every evaluation
	DenyOnFirstDeny     Semantic = "deny_on_first_deny"     // end with the first denial
	PermitOnFirstPermit Semantic = "permit_on_first_permit" // end with the first permit
)

// Batch is an access evaluations request.
type Batch struct {
	// Defaults gives the subject, action, resource or context of each evaluation
	// that has none. Without evaluations it is the one question.
	Defaults authzen.Request
	// Evaluations are the questions, in order. A member of one replaces its default whole.
	Evaluations []authzen.Request
	// Semantic says which answer is the last.
	Semantic Semantic
}

// requests returns the evaluations with their defaults filled in. They share
// their maps with the batch.
func (b Batch) requests() []authzen.Request {
	if len(b.Evaluations) == 0 {
		return []authzen.Request{b.Defaults}
	}
	absent := func(e authzen.Entity) bool { return e.Type == "" && e.ID == nil && e.Properties == nil }
	requests := slices.Clone(b.Evaluations)
	for i := range requests {
		r := &requests[i]
		if absent(r.Subject) {
			r.Subject = b.Defaults.Subject
		}
		if r.Action.Name == "" && r.Action.Properties == nil {
			r.Action = b.Defaults.Action
		}
		if absent(r.Resource) {
			r.Resource = b.Defaults.Resource
		}
		if r.Context == nil {
			r.Context = b.Defaults.Context
		}
	}
	return requests
}

// EvaluateBatch yields each evaluation, with its defaults filled in, and its answer,
// up to the one that ends the semantic. Questions are asked as the sequence is read,
// 50 at a time. The semantics hold in every dialect, and with a PDP that takes no batches.
//
// It returns an error, and asks nothing, if the semantic is unknown or an
// evaluation lacks a required member or does not fit the dialect.
func (c *Client) EvaluateBatch(ctx context.Context, call authzen.Call, b Batch) (iter.Seq2[authzen.Request, authzen.Answer], error) {
	semantic := dialect.Semantic(cmp.Or(b.Semantic, ExecuteAll))
	if semantic != dialect.ExecuteAll && semantic != dialect.DenyOnFirstDeny && semantic != dialect.PermitOnFirstPermit {
		return nil, fmt.Errorf("the semantic is %.100q; expected %s, %s or %s", semantic, ExecuteAll, DenyOnFirstDeny, PermitOnFirstPermit)
	}
	a, requests := c.asker(call), b.requests()
	for i, request := range requests {
		if err := a.check(request); err != nil {
			if len(requests) > 1 {
				err = fmt.Errorf("evaluation %d: %w", i+1, err)
			}
			return nil, err
		}
	}
	return func(yield func(authzen.Request, authzen.Answer) bool) {
		var timedOut error
		for window := range slices.Chunk(requests, maxQuestions) {
			answers := failures(len(window), timedOut)
			if timedOut == nil {
				answers = a.window(ctx, window, semantic)
			}
			for i, answer := range answers {
				if !yield(window[i], answer) || semantic.Ends(answer) {
					return
				}
				if errors.Is(answer.Err, replica.ErrTimeout) {
					timedOut = answer.Err
				}
			}
		}
	}, nil
}

func (a asker) window(ctx context.Context, requests []authzen.Request, semantic dialect.Semantic) []authzen.Answer {
	questions := make([]authzen.Question, len(requests))
	for i, request := range requests {
		questions[i], _ = request.Question() // it was checked, and an empty question is refused
	}
	if semantic == dialect.ExecuteAll {
		return a.all(ctx, questions)
	}
	return a.until(ctx, questions, semantic)
}

// check reports why a request is not to be sent.
func (a asker) check(request authzen.Request) error {
	for _, member := range []struct {
		name  string
		value any
	}{
		{"subject.type", request.Subject.Type},
		{"subject.id", request.Subject.ID},
		{"action.name", request.Action.Name},
		{"resource.type", request.Resource.Type},
		{"resource.id", request.Resource.ID},
	} {
		switch text, isString := member.value.(string); {
		case member.value == nil || isString && text == "":
			return fmt.Errorf("%s is missing", member.name)
		case !isString && !a.codec.Traits().AnyID:
			return fmt.Errorf("%s must be a string", member.name)
		}
	}
	question, err := request.Question()
	if err != nil {
		return err
	}
	if len(question) > maxBytes {
		return errors.New("the question is larger than 256 KiB")
	}
	_, err = a.codec.Ask(a.call, []authzen.Question{question}, dialect.ExecuteAll)
	return err
}
