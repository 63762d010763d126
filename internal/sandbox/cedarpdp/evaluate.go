package cedarpdp

import (
	"context"
	"errors"
	"fmt"
	"net/http"

	"github.com/authzen-pep/authzen-pep/authzen"
)

const maxBatch = 10_000

func readComplete(request map[string]any, searched authzen.Target) (question, error) {
	q, err := readQuestion(request, searched)
	if err != nil {
		return q, err
	}
	return q, q.complete()
}

func (p *pdp) evaluation(_ context.Context, request map[string]any) (any, error) {
	q, err := readComplete(request, "")
	if err != nil {
		return nil, err
	}
	return p.decide(q), nil
}

func (p *pdp) evaluations(ctx context.Context, request map[string]any) (any, error) {
	stopsAt, err := readSemantic(request)
	if err != nil {
		return nil, err
	}
	items, ok := request["evaluations"].([]any)
	switch {
	case !ok && request["evaluations"] != nil:
		return nil, errors.New("evaluations must be an array")
	case len(items) == 0:
		return p.evaluation(ctx, request)
	case len(items) > maxBatch:
		return nil, fmt.Errorf("evaluations may have at most %d items", maxBatch)
	}
	defaults, err := readQuestion(request, "")
	if err != nil {
		return nil, err
	}
	decisions := make([]decision, 0, len(items))
	for _, item := range items {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		answer := p.decideItem(item, defaults)
		decisions = append(decisions, answer)
		if stopsAt(answer) {
			break
		}
	}
	return map[string]any{"evaluations": decisions}, nil
}

// decideItem answers a malformed item with an error of its own, so that the others are still decided.
func (p *pdp) decideItem(item any, defaults question) decision {
	object, ok := item.(map[string]any)
	if !ok {
		return itemError(errors.New("an evaluation must be an object"))
	}
	q, err := readQuestion(object, "")
	if err != nil {
		return itemError(err)
	}
	q = q.withDefaults(defaults)
	if err := q.complete(); err != nil {
		return itemError(err)
	}
	return p.decide(q)
}

func itemError(err error) decision {
	return decision{Context: map[string]any{"error": map[string]any{"status": http.StatusBadRequest, "message": err.Error()}}}
}

// readSemantic returns the test for the decision that ends a batch.
func readSemantic(request map[string]any) (func(decision) bool, error) {
	var r reader
	switch r.object(request, "", "options")["evaluations_semantic"] {
	case nil, "execute_all":
		return func(decision) bool { return false }, r.err
	case "deny_on_first_deny":
		return func(d decision) bool { return !d.Permit }, nil
	case "permit_on_first_permit":
		return func(d decision) bool { return d.Permit }, nil
	default:
		return nil, errors.New("options.evaluations_semantic must be execute_all, deny_on_first_deny or permit_on_first_permit")
	}
}
