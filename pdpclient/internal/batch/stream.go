package batch

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"slices"

	"github.com/authzen-pep/authzen-pep/authzen"
	"github.com/authzen-pep/authzen-pep/internal/dialect"
	"github.com/authzen-pep/authzen-pep/pdpclient/internal/replica"
)

// Stream checks every request, and then asks them a window at a time, so that
// the memory in use does not grow with the length of the list.
func (a Asker) Stream(ctx context.Context, requests []authzen.Request, semantic dialect.Semantic) (iter.Seq2[authzen.Request, authzen.Answer], error) {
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

func (a Asker) window(ctx context.Context, requests []authzen.Request, semantic dialect.Semantic) []authzen.Answer {
	questions := make([]authzen.Question, len(requests))
	for i, request := range requests {
		questions[i], _ = request.Question() // it was checked, and an empty question is refused
	}
	if semantic == dialect.ExecuteAll {
		return a.All(ctx, questions)
	}
	return a.until(ctx, questions, semantic)
}

// check reports why a request is not to be sent.
func (a Asker) check(request authzen.Request) error {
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
		case !isString && !a.Codec.Traits().AnyID:
			return fmt.Errorf("%s must be a string", member.name)
		}
	}
	question, err := request.Question()
	if err != nil {
		return err
	}
	if len(question) > MaxBytes {
		return errors.New("the question is larger than 256 KiB")
	}
	_, err = a.Codec.Ask(a.Call, []authzen.Question{question}, dialect.ExecuteAll)
	return err
}
