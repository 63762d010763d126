package store

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/authzen-pep/authzen-pep/authzen"
)

const (
	maxResults     = 1000
	maxResultBytes = 4 << 20
)

// Package cache exports and documents these errors.
var (
	ErrOverloaded     = errors.New("too many calls to the PDP are under way")
	ErrTooManyResults = errors.New("the search has too many results")
)

// PDP is what stands behind the cache. Its methods cache nothing.
type PDP struct {
	Evaluator authzen.Evaluator
	Searcher  authzen.Searcher
}

// Evaluate holds the evaluator to its contract: one answer for each question,
// and no permit beside an error.
func (p PDP) Evaluate(ctx context.Context, call authzen.Call, questions []authzen.Question) []authzen.Answer {
	if len(questions) == 0 {
		return nil
	}
	if err := ended(ctx); err != nil {
		return slices.Repeat([]authzen.Answer{{Err: err}}, len(questions))
	}
	answers := p.Evaluator.Evaluate(ctx, call, questions)
	if len(answers) != len(questions) {
		err := fmt.Errorf("got %d answers to %d questions", len(answers), len(questions))
		return slices.Repeat([]authzen.Answer{{Err: err}}, len(questions))
	}
	for i, answer := range answers {
		if answer.Err != nil && answer.Decision {
			answers[i].Decision = false
		}
	}
	return answers
}

// Search gathers all pages. The whole is as fresh as its least fresh page.
func (p PDP) Search(ctx context.Context, call authzen.Call, query authzen.Query) Reply {
	if p.Searcher == nil {
		return failure(errors.New("the cache was made without a searcher"))
	}
	if err := ended(ctx); err != nil {
		return failure(err)
	}
	var reply Reply
	bytes := 0
	for page, err := range p.Searcher.Search(ctx, call, query) {
		if err != nil {
			return failure(err)
		}
		for _, result := range page.Results {
			bytes += len(result)
		}
		if len(reply.Results)+len(page.Results) > maxResults || bytes > maxResultBytes {
			return failure(fmt.Errorf("%w: the limit is %d, or %d MiB", ErrTooManyResults, maxResults, maxResultBytes>>20))
		}
		reply.Results = append(reply.Results, page.Results...)
		reply.NoStore = reply.NoStore || page.NoStore
		if !page.Expires.IsZero() && (reply.Expires.IsZero() || page.Expires.Before(reply.Expires)) {
			reply.Expires = page.Expires
		}
	}
	reply.Decision, reply.Results = len(reply.Results) > 0, slices.Clip(reply.Results)
	return reply
}

// ended returns an error if ctx is done. It goes through Done, where a context
// may decide whether there is room for one more waiting caller.
func ended(ctx context.Context) error {
	select {
	case <-ctx.Done():
		return fmt.Errorf("the PDP was not asked: %w", ctx.Err())
	default:
		return nil
	}
}

// refused reports whether err is the word of a working PDP on the question.
func refused(err error) bool {
	return errors.Is(err, authzen.ErrRejected) || errors.Is(err, ErrTooManyResults)
}

// unavailable reports whether err means that the PDP was asked in vain.
func unavailable(err error) bool {
	return err != nil && !refused(err) && !errors.Is(err, ErrOverloaded) && !errors.Is(err, context.Canceled)
}
