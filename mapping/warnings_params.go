package mapping

import (
	"fmt"
	"slices"
)

// readsParameters reports whether any of reads is of the query or the parameters.
func readsParameters(reads [][]string) bool {
	return touchesRequest(reads, "query", "query_all", "params", "params_all")
}

// lacksOnlyParams finds a public rule that a caller gets by adding its parameter to any other.
func lacksOnlyParams(rule *Rule) string {
	if rule.Access != Public || slices.ContainsFunc(rule.conditions, func(c condition) bool { return c.only != nil }) {
		return ""
	}
	if readsParameters(rule.when.Reads()) || slices.ContainsFunc(rule.conditions, func(c condition) bool { return c.field != "headers" }) {
		return "is public and chosen by a parameter, but another parameter could make the app do something else; list those that are harmless in match.only_params"
	}
	return ""
}

func unlistedParameter(rule *Rule) string {
	for _, list := range rule.conditions {
		for _, c := range rule.conditions {
			if list.only != nil && c.only == nil && c.field != "headers" && !list.lists(c.name) {
				return fmt.Sprintf("never matches, since it asks for the parameter %q, which its only_params does not list", c.name)
			}
		}
	}
	return ""
}

// replacedParameter finds a parameter that the framework takes from the path instead.
func (r *Rules) replacedParameter(rule *Rule) string {
	if !r.settings.Framework.PathWins {
		return ""
	}
	for _, read := range rule.reads() {
		if len(read) > 2 && readsParameters([][]string{read}) && slices.Contains(rule.pattern.Names(), read[2]) {
			return fmt.Sprintf("reads the parameter %q, but %s takes that from the path; read request.path_params", read[2], r.settings.Framework.Name)
		}
	}
	return ""
}
