package cedarpdp

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"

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
	var r reader
	semantic := r.object(request, "", "options")["evaluations_semantic"]
	items, ok := request["evaluations"].([]any)
	switch {
	case r.err != nil:
		return nil, r.err
	case !slices.Contains([]any{nil, "execute_all", "deny_on_first_deny", "permit_on_first_permit"}, semantic):
		return nil, errors.New("options.evaluations_semantic must be execute_all, deny_on_first_deny or permit_on_first_permit")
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
		if semantic == "deny_on_first_deny" && !answer.Permit || semantic == "permit_on_first_permit" && answer.Permit {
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
