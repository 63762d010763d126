package mapping

import (
	"maps"
	"net/http"
	"slices"
	"strings"

	"github.com/authzen-pep/authzen-pep/internal/rules/partial"
	"github.com/authzen-pep/authzen-pep/pep"
)

// candidateFinder lets [partial.Candidates] reach the rules, and gives them no exported field.
type candidateFinder = partial.Finder

// evidence says what is known of a request.
type evidence struct {
	known   partial.Known
	message partial.Message
}

func (r *Rules) candidates(req *pep.Request, reads partial.Known, message partial.Message) []partial.Candidate {
	known := evidence{reads, message}
	list := r.outcomes(req, known, partial.Assumptions{overrideUnknown: partial.NoOverride})
	if req.Method != http.MethodPost || !r.settings.FollowOverride {
		return list
	}
	for _, method := range []string{http.MethodPut, http.MethodPatch, http.MethodDelete} {
		inHeader, inForm, inQuery := *req, *req, *req
		inHeader.Headers = pep.Headers{{Name: "x-http-method-override", Value: method}}
		inForm.Headers, inForm.Body = pep.Headers{{Name: "content-type", Value: "application/x-www-form-urlencoded"}}, []byte("_method="+method)
		path, query, _ := strings.Cut(req.Target, "?")
		inQuery.Target = path + "?_method=" + method + "&" + query
		for i, sent := range []*pep.Request{&inHeader, &inForm, &inQuery} {
			place := []string{"a header", "the form", "the query"}[i]
			list = append(list, r.outcomes(sent, known, partial.Assumptions{overrideUnknown: "is overridden to " + method + " in " + place})...)
		}
	}
	return list
}

const (
	overrideUnknown                = "the method"
	conditionHolds, conditionFails = "holds", "fails"
)

// outcomes first takes every unknown condition that comes up as met, and then each in turn as failed.
func (r *Rules) outcomes(req *pep.Request, known evidence, given partial.Assumptions) []partial.Candidate {
	a := &assumer{evidence: known, assumed: maps.Clone(given)}
	m, err := r.match(req, a)
	list := []partial.Candidate{m.candidate(err)}
	for _, condition := range a.met {
		failed := maps.Clone(given)
		failed[condition] = conditionFails
		list = append(list, r.outcomes(req, known, failed)...)
		given = maps.Clone(given)
		given[condition] = conditionHolds
	}
	return list
}

// assumer stands in for the conditions that read what is not known.
type assumer struct {
	evidence
	assumed partial.Assumptions
	// met lists the conditions that it chose to take as met.
	met []string
}

// assume reports whether the rule's conditions hold, unless they can all be evaluated.
func (a *assumer) assume(m *Match, rule *Rule) (holds, assumed bool) {
	if a == nil {
		return false, false
	}
	evaluable, unknown, values := a.split(rule)
	if len(unknown) == 0 {
		return false, false
	}
	text := strings.Join(unknown, " and ")
	if a.assumed[text] == conditionFails || !a.assumed.Agree(values) {
		return false, true
	}
	if unmet, err := m.unmetCondition(evaluable); unmet != "" && err == nil {
		return false, true
	}
	if a.assumed[text] == "" {
		a.met = append(a.met, text)
	}
	maps.Copy(a.assumed, values)
	a.assumed[text] = conditionHolds
	return true, true
}

// split returns the rule with only the conditions that can be evaluated, the texts
// of the others, and the values that those ask for.
func (a *assumer) split(rule *Rule) (evaluable *Rule, unknown []string, values partial.Assumptions) {
	evaluable, values = new(*rule), partial.Assumptions{}
	evaluable.conditions = nil
	for _, c := range rule.conditions {
		if a.known([]string{"request", c.field, c.name}) {
			evaluable.conditions = append(evaluable.conditions, c)
		} else {
			unknown, values["request."+c.field+"."+c.name] = append(unknown, c.text), c.value
		}
	}
	if !a.known.All(rule.when.Reads()) {
		text := "match.when: " + rule.when.String()
		if touches(rule.when.Reads(), "request", "path_params") {
			text += " on " + rule.route
		}
		evaluable.when, unknown = nil, append(unknown, text)
	}
	slices.Sort(unknown)
	return evaluable, unknown, values
}
