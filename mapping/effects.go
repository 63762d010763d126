package mapping

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/authzen-pep/authzen-pep/authzen"
	"github.com/authzen-pep/authzen-pep/internal/lib/canon"
	"github.com/authzen-pep/authzen-pep/mapping/internal/header"
	"github.com/authzen-pep/authzen-pep/pep"
)

// Shadowed reports whether the rules let the request pass whatever its outcome.
// A mode that is an expression enforces unless there is a token.
func (m *Match) Shadowed() bool {
	if m.mode.byToken == nil || m.Token == nil {
		return m.mode.shadow
	}
	mode, _ := m.mode.byToken.Value((*variables)(m))
	return mode == "shadow"
}

// MayShadow reports whether [Match.Shadowed] is true for some token.
func (m *Match) MayShadow() bool { return m.mode.shadow || m.mode.byToken != nil }

// MayShadow reports whether the rules put any request in shadow mode.
func (r *Rules) MayShadow() bool {
	return r.noRuleMode != mode{} || slices.ContainsFunc(r.all, func(rule *Rule) bool { return rule.mode != mode{} })
}

// AlwaysShadows reports whether the rules put every request in shadow mode.
func (r *Rules) AlwaysShadows() bool { return r.unreadMode.shadow }

// Headers puts into verdict the headers to set and to remove if the request
// passes. decision is the PDP's answer, or nil if there is none, and searches
// holds the results of [Match.Searches]. A header that reads what is absent is
// left out.
//
// With an error, verdict still has every header that could be made, and removes
// the rest, which is what shadow mode needs. The exception is a forged header
// that the proxy cannot remove: then safe is false, and the request must not pass.
func (m *Match) Headers(verdict *pep.Verdict, decision *authzen.Answer, searches map[string]any) (safe bool, err error) {
	remove := m.rules.removeHeaders
	if m.Rule != nil {
		remove, m.search = m.Rule.removeHeaders, searches
		if decision != nil && len(m.Rule.ContextReads) > 0 {
			context, _ := canon.DecodeObject([]byte(decision.Context)) // none reads as {}
			m.decision = map[string]any{"context": context}
		}
		var requestErr, responseErr error
		budget := header.MaxSize
		verdict.Set, requestErr = m.Rule.headers.Fill((*variables)(m), m.has, &budget)
		verdict.Response, responseErr = m.Rule.responseHeaders.Fill((*variables)(m), m.has, &budget)
		err = cmp.Or(requestErr, responseErr)
	}
	if m.AppToken != "" && m.rules.tokenHeader != "" {
		verdict.Set = append(verdict.Set, pep.Header{Name: m.rules.tokenHeader, Value: m.AppToken})
	}
	if len(m.removed) > 0 {
		remove = append(slices.Clip(remove), m.removed...)
	}
	var forged string
	verdict.Remove, forged = m.rules.guard.Remove(m.request.Headers, verdict.Set, remove)
	if forged != "" && m.request.CannotRemove {
		return false, &pep.Refusal{Code: pep.BadRequest, Detail: fmt.Sprintf("The request carries the header %s, which only the gateway may set.", forged)}
	}
	return true, err
}

func (m *Match) has(variable string) bool {
	if variable == "token" {
		return m.Token != nil
	}
	if name, isLookup := strings.CutPrefix(variable, "lookup."); isLookup {
		return m.hasLookup(name)
	}
	_, found := (*variables)(m).Variable(variable)
	return found
}

// LoginURL returns where to send a browser that has not logged in, or "".
func (m *Match) LoginURL() (string, error) {
	url, _, err := m.rules.loginURL.Text((*variables)(m))
	if err = cmp.Or(err, header.CheckValue(url)); err != nil {
		return "", err
	}
	return url, nil
}
