package apps

import (
	"fmt"
	"slices"

	"github.com/authzen-pep/authzen-pep/internal/rules/route"
	"github.com/authzen-pep/authzen-pep/mapping"
)

// MaxBody is the size of the largest body that any app reads.
func (s *Store) MaxBody() int64 {
	most := s.fallback.maxBody
	for _, f := range s.current.Load().files {
		if f.app != nil {
			most = max(most, f.app.maxBody)
		}
	}
	return most
}

// NewBodyReads names what reads bodies in the app that a proxy may not send, if that
// proxy was set up for the apps as they were before. It errs towards naming a rule.
func (a *App) NewBodyReads(before []*App) (names []string) {
	var old *App
	if i := slices.IndexFunc(before, func(other *App) bool { return slices.Equal(other.Hosts, a.Hosts) }); i >= 0 {
		old = before[i]
	}
	switch s := a.Settings; {
	case s.FollowOverride && (old == nil || !old.Settings.FollowOverride):
		names = append(names, "app.method_override")
	case s.ReadsPostedForms() && s.Framework.Known() && (old == nil || old.Settings.Framework.Name != s.Framework.Name):
		names = append(names, "app.framework")
	}
	var oldRules, exempt []*mapping.Rule
	if old != nil {
		oldRules, exempt = old.Rules.All(), lostExemptions(old, a)
	}
	bodies, forms := bodyLimits(oldRules)
	for _, rule := range a.Rules.All() {
		sent := forms
		if rule.ReadsBody {
			sent = bodies
		} else if !rule.ReadsForm {
			continue
		}
		if rule.MaxBody > sent[routeOf(rule)] || slices.ContainsFunc(exempt, func(other *mapping.Rule) bool { return mayOverlap(rule, other) }) {
			names = append(names, rule.Name)
		}
	}
	return names
}

// routeOf is equal for rules that a proxy cannot tell apart.
func routeOf(rule *mapping.Rule) string { return fmt.Sprint(rule.Hosts, rule.Methods, outlineOf(rule)) }

func outlineOf(rule *mapping.Rule) route.Outline {
	pattern, err := route.Parse(rule.Path)
	if err != nil {
		return route.Outline{Rest: true}
	}
	return pattern.Outline()
}

func mayOverlap(a, b *mapping.Rule) bool {
	sharesMethod := slices.ContainsFunc(a.Methods, func(method string) bool { return slices.Contains(b.Methods, method) })
	return (sharesMethod || len(a.Methods) == 0 || len(b.Methods) == 0) && outlineOf(a).MayOverlap(outlineOf(b))
}

// bodyLimits gives the size of the largest body of any type, and of the largest form, that is read on each route.
func bodyLimits(rules []*mapping.Rule) (bodies, forms map[string]int64) {
	bodies, forms = map[string]int64{}, map[string]int64{}
	for _, rule := range rules {
		if rule.ReadsBody {
			bodies[routeOf(rule)] = max(bodies[routeOf(rule)], rule.MaxBody)
		}
		if rule.ReadsBody || rule.ReadsForm {
			forms[routeOf(rule)] = max(forms[routeOf(rule)], rule.MaxBody)
		}
	}
	return bodies, forms
}

// lostExemptions lists the rules that kept their requests from being buffered, and no longer take them.
func lostExemptions(old, current *App) []*mapping.Rule {
	exempts := func(rule *mapping.Rule) bool { return !rule.ReadsBody && !rule.Conditional }
	kept := map[string]bool{}
	for _, rule := range current.Rules.All() {
		kept[routeOf(rule)] = kept[routeOf(rule)] || exempts(rule)
	}
	return slices.DeleteFunc(old.Rules.All(), func(rule *mapping.Rule) bool { return !exempts(rule) || kept[routeOf(rule)] })
}
