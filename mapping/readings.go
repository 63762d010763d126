package mapping

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/authzen-pep/authzen-pep/authzen"
	"github.com/authzen-pep/authzen-pep/internal/request"
	"github.com/authzen-pep/authzen-pep/pep"
)

// Most requests have one reading. But an app may or may not follow an override, and
// a PHP app may run /index.php/admin as /admin. Such a request must pass under the
// rule of each of its readings.

// withOtherReadings returns the reading with the strictest rule, which then holds the others.
func (m *Match) withOtherReadings() (*Match, error) {
	if !m.view.AlsoAsSent && !m.rules.settings.Framework.Scripts {
		return m, nil
	}
	byMethod := []*Match{m}
	if m.view.AlsoAsSent {
		asSent, err := m.readAs(m.request.Method, nil)
		if err != nil {
			return m, err
		}
		if asSent.Rule == nil {
			return m, noRuleFor(asSent)
		}
		byMethod = append(byMethod, asSent)
	}
	readings := slices.Clone(byMethod)
	for _, base := range byMethod {
		aliases, err := base.aliases()
		if err != nil {
			return m, err
		}
		readings = append(readings, aliases...)
	}
	for _, reading := range readings {
		if rule := reading.Rule; (rule.MCP != nil || rule.Filter != nil) && slices.ContainsFunc(readings, func(other *Match) bool { return other.Rule != rule }) {
			cause := fmt.Errorf("rule %q has mcp or filter, which cannot be combined with the rule of another reading", rule.Name)
			return m, &pep.Refusal{Code: pep.AmbiguousRequest, Detail: "The app may run this request in more than one way.", Cause: cause}
		}
	}
	return combine(readings), nil
}

// readAs finds the rule, if any, for the same request with another method or path.
func (m *Match) readAs(method string, alias *request.Alias) (_ *Match, err error) {
	other := &Match{ID: m.ID, rules: m.rules, request: m.request, assumer: m.assumer, removed: m.removed}
	other.isAlias, other.methodIsSure = alias != nil, true
	other.view.ReadAs(&m.view, method, alias)
	other.view.Limit = other
	other.Rule, err = other.choose()
	if other.Rule != nil {
		other.mode = other.Rule.mode
	}
	return other, err
}

// aliases returns the readings of the path's aliases, as far as they count.
func (m *Match) aliases() (readings []*Match, _ error) {
	spelt := m.Rule.namesScript()
	for _, alias := range m.view.Aliases() {
		if alias.Kind == request.Index && !m.rules.namesScripts {
			continue
		}
		other, err := m.readAs(m.view.Method, &alias)
		if err != nil {
			return nil, err
		}
		// Unless its rule names the script, nobody has thought of this spelling.
		unforeseen := !spelt && (alias.Kind == request.ScriptAlone || alias.Kind == request.PathInfo)
		switch {
		case other.Rule == nil && unforeseen:
			return nil, noRuleFor(other)
		case other.Rule != nil && (unforeseen || m.Rule.yieldsTo(other.Rule, alias.Kind)):
			readings = append(readings, other)
		}
	}
	return readings, nil
}

// yieldsTo reports whether the rule for an alias says something that r does not.
func (r *Rule) yieldsTo(other *Rule, kind request.AliasKind) bool {
	switch {
	case other == r, other.pattern.MatchesAnyText() && !other.Conditional, kind == request.Index && !other.namesScript():
		return false
	case kind == request.PathInfo:
		return true
	}
	return other.Conditional || r.pattern.EndsOpen() && !r.namesScript()
}

func (r *Rule) namesScript() bool { return r.pattern.HasEnding(request.IsScript) }

func noRuleFor(reading *Match) error {
	return &pep.Refusal{
		Code: pep.NoRule, Detail: "The app may run this request in a way that no rule covers.",
		Cause: fmt.Errorf("it may run as %s, which needs a rule too", reading.describe()),
	}
}

func (m *Match) describe() string { return m.view.Method + " " + m.view.Path() }

// strictness orders the kinds of access.
func strictness(a Access) int { return slices.Index([]Access{Public, Authenticated, Ask, Deny}, a) }

// combine gives the strictest reading a rule that allows only what all of theirs do.
func combine(readings []*Match) *Match {
	if len(readings) == 1 {
		return readings[0]
	}
	slices.SortStableFunc(readings, func(a, b *Match) int {
		return cmp.Or(strictness(b.Rule.Access)-strictness(a.Rule.Access), first(!a.Rule.pattern.MatchesAnyText(), !b.Rule.pattern.MatchesAnyText()))
	})
	m, rule := readings[0], *readings[0].Rule
	m.Rule, m.others = &rule, readings[1:]
	for _, reading := range m.others {
		other := reading.Rule
		rule.ReadsBody = rule.ReadsBody || other.ReadsBody
		rule.LooksUp = rule.LooksUp || other.LooksUp
		rule.bodyFields = slices.Concat(rule.bodyFields, other.bodyFields)
		rule.removeHeaders = slices.Concat(rule.removeHeaders, other.removeHeaders)
		if reading.mode != m.mode && (other.Access != Public || len(other.require) > 0) {
			m.mode = mode{}
		}
		if other.Access != Public {
			rule.Anonymous = rule.Anonymous && other.Anonymous
		}
		if other.Access == Ask {
			rule.NeedsAuthorizationDetails = rule.NeedsAuthorizationDetails || other.NeedsAuthorizationDetails
			rule.PassOnPDPError = rule.PassOnPDPError && other.PassOnPDPError
			rule.Cache = Lifetimes{min(rule.Cache.TTL, other.Cache.TTL), min(rule.Cache.DenyTTL, other.Cache.DenyTTL), min(rule.Cache.Stale, other.Cache.Stale)}
		}
	}
	return m
}

// SameRules reports whether two requests that have a rule have the same one in each of their readings.
func (m *Match) SameRules(other *Match) bool {
	same := func(a, b *Match) bool { return a.current == b.current } // Rule may be a copy.
	return same(m, other) && slices.EqualFunc(m.others, other.others, same)
}

// requireOthers checks the conditions of the other readings' rules.
func (m *Match) requireOthers(readLookups bool) error {
	for _, other := range m.others {
		other.Token, other.LookUp = m.Token, m.LookUp
		if err := other.requireAll(readLookups); err != nil {
			return err
		}
	}
	return nil
}

// addOtherQuestions appends those questions of the other readings that are new.
func (m *Match) addOtherQuestions(ctx context.Context, questions []authzen.Question) ([]authzen.Question, error) {
	for _, other := range m.others {
		if other.Rule.Access != Ask {
			continue
		}
		other.Token, other.LookUp = m.Token, m.LookUp
		own, err := other.Questions(ctx)
		if err != nil {
			return nil, err
		}
		known := questions
		questions = append(questions, slices.DeleteFunc(own, func(q authzen.Question) bool { return slices.Contains(known, q) })...)
	}
	return questions, checkCount(len(questions))
}
