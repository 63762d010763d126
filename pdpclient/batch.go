package pdpclient

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"slices"

	"github.com/authzen-pep/authzen-pep/authzen"
	"github.com/authzen-pep/authzen-pep/internal/canon"
	"github.com/authzen-pep/authzen-pep/pdpclient/internal/wire"
)

// Semantic says where a [Batch] ends. The zero value is [ExecuteAll].
type Semantic string

// The semantics. An answer with an error counts as a denial.
const (
	ExecuteAll          Semantic = "execute_all"
	DenyOnFirstDeny     Semantic = "deny_on_first_deny"
	PermitOnFirstPermit Semantic = "permit_on_first_permit"
)

// Batch is an access evaluations request.
type Batch struct {
	// Defaults gives the subject, action, resource or context of each evaluation
	// that has none. Without evaluations it is the one question.
	Defaults    authzen.Request
	Evaluations []authzen.Request
	Semantic    Semantic
}

// ParseBatch reads an access evaluations request in 1.0 form, or a single
// evaluation. It drops members that the standard does not define.
func ParseBatch(data []byte) (Batch, error) {
	top, err := canon.DecodeObject(data)
	if err != nil {
		return Batch{}, fmt.Errorf("reading a batch: %w", err)
	}
	items, isList := top["evaluations"].([]any)
	options, isObject := top["options"].(map[string]any)
	semantic, isString := options["evaluations_semantic"].(string)
	switch {
	case !isList && top["evaluations"] != nil:
		return Batch{}, errors.New("reading a batch: evaluations must be an array")
	case !isObject && top["options"] != nil, !isString && options["evaluations_semantic"] != nil:
		return Batch{}, errors.New("reading a batch: options must be an object, and its evaluations_semantic a string")
	}
	delete(top, "evaluations")
	requests := make([]authzen.Request, 1+len(items))
	for i, item := range append([]any{top}, items...) {
		text, err := canon.Append(nil, item)
		if err == nil {
			requests[i], err = authzen.Question(text).Request()
		}
		if err != nil && i > 0 {
			err = fmt.Errorf("evaluation %d: %w", i, err)
		}
		if err != nil {
			return Batch{}, err
		}
	}
	return Batch{Defaults: requests[0], Evaluations: requests[1:], Semantic: Semantic(semantic)}, nil
}

// Requests returns the evaluations with their defaults filled in. They share
// their maps with the batch.
func (b Batch) Requests() []authzen.Request {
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

// EvaluateBatch returns the batch's answers in order, up to the one that ends its
// semantic. Questions are asked as the sequence is read, 50 at a time. The
// semantics hold in every dialect, and with a PDP that takes no batches.
//
// It returns an error, and asks nothing, if the semantic is unknown or an
// evaluation lacks a required member or does not fit the dialect.
func (c *Client) EvaluateBatch(ctx context.Context, call authzen.Call, b Batch) (iter.Seq[authzen.Answer], error) {
	semantic := cmp.Or(b.Semantic, ExecuteAll)
	if semantic != ExecuteAll && semantic != DenyOnFirstDeny && semantic != PermitOnFirstPermit {
		return nil, fmt.Errorf("the semantic is %.100q; expected %s, %s or %s", semantic, ExecuteAll, DenyOnFirstDeny, PermitOnFirstPermit)
	}
	return c.asker(call).Stream(ctx, b.Requests(), wire.Semantic(semantic))
}
