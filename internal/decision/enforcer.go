// Package decision enforces a PDP's answers: it reads their context, has their
// obligations carried out, and ranks what is wrong into one outcome.
package decision

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/authzen-pep/authzen-pep/authzen"
	"github.com/authzen-pep/authzen-pep/config"
	"github.com/authzen-pep/authzen-pep/internal/decision/obligation"
	"github.com/authzen-pep/authzen-pep/internal/lib/canon"
	"github.com/authzen-pep/authzen-pep/internal/rules/expr"
	"github.com/authzen-pep/authzen-pep/pep"
)

// Enforcer applies the decision and obligations keys of a rules file. It is safe
// for concurrent use.
type Enforcer struct {
	reason, obligations *expr.Expression // nil unless the PDP puts these elsewhere
	// reshapes says that the obligations expression reads the standard member,
	// and so stands in for it. Otherwise both count.
	reshapes bool
	strict   bool
	reads    [][]string // the paths in a permit's context that are understood
	runner   *obligation.Runner
}

// Compile reads the decision key, which may be absent. The runner is made from
// the obligations key.
func Compile(decision config.Node, runner *obligation.Runner) *Enforcer {
	decision.Keys("reason", "obligations", "strict")
	e := &Enforcer{strict: decision.Get("strict").Bool(), runner: runner}
	if decision.Exists() {
		scope := expr.NewScope("context")
		e.reason = scope.Expression(decision.Get("reason"))
		e.obligations = scope.Expression(decision.Get("obligations"))
	}
	own := contextReads(e.obligations)
	e.reshapes = slices.ContainsFunc(own, func(path []string) bool { return len(path) > 0 && path[0] == "obligations" })
	e.reads = slices.Concat(own, contextReads(e.reason), [][]string{{"reason_user"}, {"reason_admin"}})
	if !e.reshapes {
		e.reads = append(e.reads, []string{"obligations"})
	}
	return e
}

func contextReads(expression *expr.Expression) (paths [][]string) {
	for _, path := range expression.Reads() {
		paths = append(paths, path[1:])
	}
	return paths
}

// Case is one request's questions, with their answers in the same order.
type Case struct {
	Call      authzen.Call
	Questions []authzen.Question
	Answers   []authzen.Answer
	// Claims is the caller's token, or nil.
	Claims  map[string]any
	Headers pep.Headers
	// Shadow carries out no obligation, and counts those that have a webhook as met.
	Shadow bool
	// ContextReads holds the paths below decision.context that the rule's
	// headers read. An empty path is all of it.
	ContextReads [][]string
}

// Enforce returns nil only if there is a question, each has a permit, and each
// obligation is met. Otherwise it returns a [*pep.Refusal] with the first code
// that applies of denied, pdp_rejected, obligation_failed, step_up and
// pdp_unavailable. The cause of step_up is a [*StepUp].
func (e *Enforcer) Enforce(ctx context.Context, c *Case) error {
	if len(c.Questions) == 0 || len(c.Answers) != len(c.Questions) {
		// Not pdp_unavailable, which a rule may let pass.
		cause := fmt.Errorf("%d answers to %d questions", len(c.Answers), len(c.Questions))
		return &pep.Refusal{Code: pep.Denied, Detail: deniedDetail, Cause: cause}
	}
	for i := range c.Answers {
		if !e.plainPermit(&c.Answers[i]) {
			return e.judge(ctx, c)
		}
	}
	return nil
}

// plainPermit reports whether an answer is a permit whose context need not be decoded.
func (e *Enforcer) plainPermit(answer *authzen.Answer) bool {
	if !answer.Decision || answer.Err != nil {
		return false
	}
	if answer.Context == "" || answer.Context == "{}" {
		return true
	}
	// Only a \u escape could spell the name in another way.
	return !e.strict && e.obligations == nil &&
		!strings.Contains(answer.Context, "obligations") && !strings.Contains(answer.Context, `\u`)
}

// Results decodes a search's results. It drops those that have obligations,
// which could not be tied to what the app does with a result.
func (e *Enforcer) Results(results []string) ([]any, error) {
	kept := make([]any, 0, len(results))
	for _, text := range results {
		result, err := canon.DecodeObject([]byte(text))
		if err != nil {
			return nil, &pep.Refusal{Code: pep.PDPUnavailable, Detail: unavailableDetail, Cause: fmt.Errorf("reading a search result: %w", err)}
		}
		if inner, _ := result["context"].(map[string]any); !hasObligations(result) && !hasObligations(inner) {
			kept = append(kept, result)
		}
	}
	return kept, nil
}

func hasObligations(object map[string]any) bool {
	list, isList := object["obligations"].([]any)
	return len(list) > 0 || !isList && object["obligations"] != nil
}

// unread returns an error that names a member of the context to which none of
// the paths leads, or nil.
func unread(members map[string]any, paths [][]string) error {
	if members["reason_user"] != nil || members["reason_admin"] != nil {
		paths = append(slices.Clip(paths), []string{"id"}) // The drafts number their reasons.
	}
	if path := firstUnread(members, paths); path != nil {
		return fmt.Errorf("decision.strict is set, and nothing reads %.200q in the permit's context", strings.Join(path, "."))
	}
	return nil
}

// firstUnread looks into objects only: reading part of a list reads the list.
func firstUnread(value any, paths [][]string) []string {
	object, ok := value.(map[string]any)
	if !ok || slices.ContainsFunc(paths, func(path []string) bool { return len(path) == 0 }) {
		return nil
	}
	for _, name := range slices.Sorted(maps.Keys(object)) {
		var below [][]string
		for _, path := range paths {
			if path[0] == name {
				below = append(below, path[1:])
			}
		}
		if below == nil {
			return []string{name}
		}
		if rest := firstUnread(object[name], below); rest != nil {
			return append([]string{name}, rest...)
		}
	}
	return nil
}
