package apps

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/authzen-pep/authzen-pep/config"
	"github.com/authzen-pep/authzen-pep/internal/rules/route"
	"github.com/authzen-pep/authzen-pep/mapping"
)

// Warnings lists what is no error in the app's file, but probably a mistake.
func (a *App) Warnings() config.Problems {
	warnings := a.Rules.Warnings()
	warn := func(at config.Position, format string, args ...any) {
		warnings = append(warnings, config.Problem{Position: at, Message: fmt.Sprintf(format, args...)})
	}
	rules := a.Rules.All()
	if issuers := a.Identity.Issuers(); len(issuers) > 1 && !a.Rules.ReadsClaim("iss") {
		warn(a.identityAt, "there are several issuers (%s) and nothing reads token.iss, so a sub of one passes for the same sub of another",
			strings.Join(issuers, ", "))
	}
	if a.Identity.Empty() && slices.ContainsFunc(rules, needsCredential) {
		warn(a.identityAt, "there is no identity, so every rule that needs a credential refuses as unauthenticated")
	}
	for _, rule := range rules {
		if !overlap(a.Hosts, rule.Hosts) && !overlap(rule.Hosts, a.Hosts) {
			warn(rule.Position, "rule %q is unreachable: none of its hosts is among those of the file", rule.Name)
		}
	}
	slices.SortStableFunc(warnings, func(x, y config.Problem) int { return cmp.Or(cmp.Compare(x.File, y.File), x.Line-y.Line) })
	return warnings
}

func needsCredential(rule *mapping.Rule) bool {
	return rule.Access == mapping.Authenticated || rule.Access == mapping.Ask && !rule.Anonymous
}

// overlap reports whether the wide patterns take in any of the narrow ones.
func overlap(wide, narrow []string) bool {
	var table route.HostTable[struct{}]
	for _, pattern := range route.OrAnyHost(wide) {
		table.Set(pattern, struct{}{})
	}
	for _, pattern := range route.OrAnyHost(narrow) {
		for range table.Matching(pattern) {
			return true
		}
	}
	return false
}
