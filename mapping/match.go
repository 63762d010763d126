package mapping

import (
	"cmp"
	"fmt"

	"github.com/authzen-pep/authzen-pep/internal/request"
	"github.com/authzen-pep/authzen-pep/mapping/internal/question"
	"github.com/authzen-pep/authzen-pep/pep"
)

// Match is one request on its way through the rules. It is not safe for
// concurrent use.
type Match struct {
	// Rule is the rule that won, or nil if none did.
	Rule *Rule
	// ID is the request's x-request-id, or a new id.
	ID string
	// Token holds the caller's verified claims, or nil if there is no
	// credential. The caller of [Rules.Match] sets it.
	Token map[string]any
	// AppToken is the value for the header of app_token. The caller of [Rules.Match]
	// signs and sets it. While it is empty, [Match.Headers] removes that header.
	AppToken string
	// LookUp gives the reply to a lookup as encoding/json decodes it with UseNumber,
	// or nil for a 404. The caller of [Rules.Match] sets it. Without it, or with an
	// error from it, a request whose rule reads a lookup is refused.
	LookUp func(*Lookup) (any, error)
	// Message is what [Match.ReadMessage] has read.
	Message    Message
	hasMessage bool

	rules   *Rules
	request *pep.Request
	view    request.View
	mode    mode

	// current is the rule being tried and then the one that won, and method is
	// the request's method under it.
	current *Rule
	method  string

	// others holds the request's other readings, whose rules it must pass as well.
	others []*Match
	// isAlias says that this reading has another path than the request, and
	// methodIsSure that the method as sent has a reading of its own.
	isAlias, methodIsSure bool
	// removed names the headers that must not reach the app, whatever the rule.
	removed []string

	item, params     any
	decision, search map[string]any

	replies []reply
	// lookedAhead says that the lookups which headers read have been made.
	lookedAhead bool

	assumer *assumer // nil unless the request is known only in part
}

var errNoRule = &pep.Refusal{Code: pep.NoRule, Detail: "No rule covers this request."}

// Match finds the most specific rule for a request. Even with an error there
// is a Match, for [Match.Shadowed], [Match.Headers] and [Match.LoginURL].
func (r *Rules) Match(req *pep.Request) (*Match, error) { return r.match(req, nil) }

func (r *Rules) match(req *pep.Request, a *assumer) (*Match, error) {
	m := &Match{ID: request.ID(req), rules: r, request: req, mode: r.unreadMode, assumer: a}
	if req.Method == "" { // a check of a TCP connection
		m.mode = r.noRuleMode
		return m, errNoRule
	}
	m.view.Limit = m
	if err := m.view.Read(req, r.settings); err != nil {
		return m, err
	}
	m.view.ID = m.ID
	m.methodIsSure = m.view.AlsoAsSent
	rule, err := m.choose()
	if urlErr := m.removeOtherURLs(rule); urlErr != nil || err != nil {
		return m, cmp.Or(urlErr, err)
	}
	if rule == nil {
		m.mode = r.noRuleMode
		return m, errNoRule
	}
	m.Rule, m.mode = rule, rule.mode
	if m, err = m.withOtherReadings(); err != nil {
		m.Rule, m.mode = nil, r.unreadMode
		return m, err
	}
	if len(m.Rule.bodyFields) > 0 {
		return m, m.view.CheckSize() // A condition may have read the body under a larger limit.
	}
	return m, nil
}

// removeOtherURLs deals with the headers by which the app might run another URL.
func (m *Match) removeOtherURLs(rule *Rule) (err error) {
	removed := m.rules.removeHeaders
	if rule != nil {
		removed = rule.removeHeaders
	}
	m.removed, err = m.view.OtherURLs(removed)
	return err
}

// choose tries the rules in order, reading the path as leniently as the app
// might. If the first to match needs that leniency, the app may run a handler
// that a later rule does not describe, and the request is refused. The one
// exception is a path whose own spelling has an equal rule, as with /a and /a/.
// A rule for the method as sent, where that is overridden, also counts as a
// lenient match, since the app may ignore this kind of override.
func (m *Match) choose() (*Rule, error) {
	var buffer [8][]*entry
	for tree := range m.rules.index.Matching(m.view.Host) {
		var near *Rule // the first rule that matches only leniently
		lists := m.find(buffer[:0], tree)
		for e := next(lists); e != nil; e = next(lists) {
			if near != nil && m.rules.compareSpecificity(near, e.Rule) != 0 {
				break
			}
			matches, exactly, err := m.try(e)
			switch {
			case err != nil:
				return nil, err
			case !matches:
			case near != nil && !m.rules.samePath(near, e.Rule):
				return nil, m.ambiguous(near)
			case exactly:
				return e.Rule, nil
			case near == nil:
				near = e.Rule
			}
		}
		if near != nil {
			return nil, m.ambiguous(near)
		}
	}
	return nil, nil
}

// try reports whether the request matches the entry, and whether it does so
// with its path and method read as the settings say.
func (m *Match) try(e *entry) (matches, exactly bool, err error) {
	method, takes := e.method(m.view.Method)
	if !takes {
		var takesAsSent bool
		if method, takesAsSent = e.method(m.request.Method); !takesAsSent || m.methodIsSure {
			return false, false, nil
		}
	}
	path := m.pathFor(e.pattern)
	exactly = takes && m.matchesAsSet(e.pattern, path)
	if !exactly && !e.pattern.Matches(path, m.rules.suspectedLeniency()) || m.givesWay(e) {
		return false, false, nil
	}
	m.current, m.method = e.Rule, method
	if holds, assumed := m.assumer.assume(m, e.Rule); assumed {
		return holds, exactly, nil
	}
	unmet, err := m.unmetCondition(e.Rule)
	if err != nil {
		return false, false, question.Unmappable("a condition", fmt.Errorf("rule %q: %w", e.Name, err))
	}
	return unmet == "", exactly, nil
}
