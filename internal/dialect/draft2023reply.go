package dialect

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/authzen-pep/authzen-pep/authzen"
	"github.com/authzen-pep/authzen-pep/internal/lib/canon"
)

const (
	// clockSkew is how long past its exp a permit may arrive and still answer
	// the question that fetched it.
	clockSkew = 5 * time.Second
	// One reason may serve every question of a call, so each answer takes only
	// this many texts, of at most this length.
	maxReasonTexts = 32
	maxReasonText  = 2 << 10
)

// ruling is the draft's Resource Query Decision. A member that it leaves out
// matches every value.
type ruling struct {
	action   string
	resource scope
	allow    bool
	reasons  []any
}

// Answers implements [Codec].
func (Draft2023) Answers(body []byte, questions []authzen.Question, _ Semantic) ([]authzen.Answer, error) {
	queries, err := queries2023(questions, "")
	if err != nil {
		return nil, err
	}
	reply, freshness, err := readEnvelope(body, queries[0].subject)
	if err != nil {
		return nil, err
	}
	rulings, err := readRulings(reply)
	reasons := map[string]map[string]any{}
	for _, reason := range listOf[map[string]any](reply, "reasons", &err) {
		reasons[fmt.Sprint(reason["id"])] = reason
	}
	if err != nil {
		return nil, err
	}
	answers := make([]authzen.Answer, len(queries))
	for i, query := range queries {
		permit, reasonIDs := decide(query, rulings)
		answers[i] = authzen.Answer{Decision: permit, Context: explain(reasonIDs, reasons), Freshness: freshness}
		// The denials beside an expired permit stand: they must not pass for an outage.
		if exp := freshness.Expires; permit && !exp.IsZero() && time.Since(exp) > clockSkew {
			answers[i] = authzen.Answer{
				Err: fmt.Errorf(`the permit's "exp", in milliseconds, passed at %s; compare the clocks`, exp.UTC().Format(time.RFC3339)),
			}
		}
	}
	return answers, nil
}

// readEnvelope reads what evaluations and searches have in common.
func readEnvelope(body []byte, subject map[string]any) (reply map[string]any, freshness authzen.Freshness, err error) {
	if reply, err = canon.DecodeObject(body); err != nil {
		return nil, freshness, err
	}
	required[[]any](reply, "decisions", &err)
	// The draft's own example echoes the subject in another format, so only one
	// in the same format can be compared.
	echoed := optional[map[string]any](reply, "subject", &err)
	if format, ok := echoed["format"].(string); ok && format == subject["format"] {
		for name, sent := range subject {
			if id, ok := sent.(string); ok && echoed[name] != id {
				err = errors.New(`"subject" is not the one that was asked about`)
			}
		}
	}
	if reply["exp"] != nil {
		exp, _ := reply["exp"].(canon.Number)
		milliseconds, notInteger := exp.Int64()
		if notInteger != nil {
			err = errors.New(`"exp" is not an integer`)
		}
		freshness.Expires = time.UnixMilli(milliseconds)
	}
	return reply, freshness, err
}

func readRulings(reply map[string]any) (rulings []ruling, err error) {
	for _, item := range listOf[map[string]any](reply, "decisions", &err) {
		decision := required[string](item, "decision", &err)
		if decision != "allow" && decision != "deny" {
			return nil, errors.New(`a "decision" is neither "allow" nor "deny"`)
		}
		rulings = append(rulings, ruling{
			action:   stated(item, "action", &err),
			resource: readScope(optional[map[string]any](item, "resource", &err), &err),
			allow:    decision == "allow",
			// The draft defines the first name, but its examples use the second.
			reasons: slices.Concat(optional[[]any](item, "reason_ids", &err), optional[[]any](item, "reasons", &err)),
		})
	}
	return rulings, err
}

func readScope(resource map[string]any, err *error) scope {
	return scope{stated(resource, "id", err), stated(resource, "type", err), listOf[string](resource, attributeNames, err)}
}

// stated reads a member whose absence widens a scope, and so may not be empty.
func stated(object map[string]any, name string, err *error) string {
	if object[name] == "" {
		*err = fmt.Errorf("%q is empty", name)
	}
	return optional[string](object, name, err)
}

// decide applies the rulings with the least privilege: a deny that overlaps the query
// wins, and what no allow covers is denied. A query without attributes asks for
// all of them, since a proxy cannot take one out of the app's response.
func decide(query query2023, rulings []ruling) (permit bool, reasonIDs []any) {
	asked := map[string]bool{} // true once allowed
	for _, name := range query.Resource.Attributes {
		asked[name] = false
	}
	var whole, denied bool
	var allowed int
	for _, r := range rulings {
		if !covers(r.action, query.Action) || !covers(r.resource.Type, query.Resource.Type) || !covers(r.resource.ID, query.Resource.ID) {
			continue
		}
		touches := len(r.resource.Attributes) == 0 || len(asked) == 0
		for _, name := range r.resource.Attributes {
			already, isAsked := asked[name]
			touches = touches || isAsked
			if isAsked && r.allow && !already {
				asked[name] = true
				allowed++
			}
		}
		whole = whole || r.allow && len(r.resource.Attributes) == 0
		if touches && !r.allow {
			denied = true
			reasonIDs = append(reasonIDs, r.reasons...)
		}
	}
	return !denied && (whole || allowed > 0 && allowed == len(asked)), reasonIDs
}

func covers(stated, asked string) bool { return stated == "" || stated == asked }

// explain makes a 1.0 context of the reasons for a denial. Where two have a text
// under the same key, the first stays.
func explain(ids []any, reasons map[string]map[string]any) string {
	context := map[string]any{}
	for _, audience := range []string{"reason_admin", "reason_user"} {
		merged := map[string]any{}
		for _, id := range ids[:min(len(ids), maxReasonTexts)] {
			texts, _ := reasons[fmt.Sprint(id)][audience].(map[string]any)
			for key, value := range texts {
				if words, ok := value.(string); ok && merged[key] == nil && len(merged) < maxReasonTexts && len(key)+len(words) <= maxReasonText {
					merged[key] = words
				}
			}
		}
		if len(merged) > 0 {
			context[audience] = merged
		}
	}
	if len(context) == 0 {
		return ""
	}
	encoded, _ := text(context) // it holds only decoded strings
	return encoded
}
