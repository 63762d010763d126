package ask

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/authzen-pep/authzen-pep/authzen"
	"github.com/authzen-pep/authzen-pep/internal/apps"
	"github.com/authzen-pep/authzen-pep/mapping"
	"github.com/authzen-pep/authzen-pep/pep"
)

// Queries maps a request with the rules, and returns its questions as searches.
// There are several only for the subject, who must be permitted by them all.
// Claims may be nil. Replies holds those to the rule's lookups, since none is made.
func Queries(ctx context.Context, store *apps.Store, request *pep.Request, claims, replies map[string]any, target authzen.Target) ([]authzen.Query, error) {
	app, misdirected := store.Choose(request)
	match, err := app.Rules.Match(request)
	if err := cmp.Or(misdirected, err); err != nil {
		return nil, fmt.Errorf("the request is refused whoever makes it (see 'authzen-pep explain'): %w", err)
	}
	rule := match.Rule
	if rule.Access != mapping.Ask {
		return nil, fmt.Errorf("rule %q has access: %s, so the PDP is not asked", rule.Name, rule.Access)
	}
	if claims == nil && target != authzen.Subjects && !rule.Anonymous {
		return nil, fmt.Errorf(`a search for the %s needs to know who asks; give --claims, such as '{"sub": "alice"}'`, target)
	}
	match.Token = claims
	match.LookUp = func(call *mapping.Lookup) (any, error) {
		reply, given := replies[call.Name]
		if !given {
			return nil, &pep.Refusal{Code: pep.LookupUnavailable, Detail: fmt.Sprintf("a search makes no lookups; give the reply with --lookup %s=JSON", call.Name)}
		}
		return reply, nil
	}
	questions, err := match.QuestionsFor(ctx, target)
	if refusal, ok := errors.AsType[*pep.Refusal](err); ok && refusal.Code == pep.MappingError {
		return nil, fmt.Errorf("rule %q reads more than was given; add it with --claims, --header or --data: %w", rule.Name, err)
	} else if err != nil {
		return nil, fmt.Errorf("rule %q: %w", rule.Name, err)
	}
	slices.Sort(questions)
	var queries []authzen.Query
	for _, question := range slices.Compact(questions) {
		queries = append(queries, authzen.Query{For: target, Question: question})
	}
	if len(queries) > 1 && target != authzen.Subjects {
		return nil, fmt.Errorf("rule %q asks %d different questions, so no one %s decides; put one that 'authzen-pep explain' shows in a file, "+
			"and search with that", rule.Name, len(queries), target)
	}
	return queries, nil
}
