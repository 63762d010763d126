package pdpclient

import (
	"cmp"
	"context"
	"fmt"
	"iter"
	"slices"

	"github.com/authzen-pep/authzen-pep/authzen"
	"github.com/authzen-pep/authzen-pep/internal/dialect"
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
	semantic := cmp.Or(b.Semantic, ExecuteAll)
	if semantic != ExecuteAll && semantic != DenyOnFirstDeny && semantic != PermitOnFirstPermit {
		return nil, fmt.Errorf("the semantic is %.100q; expected %s, %s or %s", semantic, ExecuteAll, DenyOnFirstDeny, PermitOnFirstPermit)
	}
	return c.asker(call).Stream(ctx, b.requests(), dialect.Semantic(semantic))
}
