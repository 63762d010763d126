package mapping

import (
	"maps"
	"slices"
	"strings"

	"github.com/authzen-pep/authzen-pep/config"
	"github.com/authzen-pep/authzen-pep/internal/lib/suggest"
	"github.com/authzen-pep/authzen-pep/mapping/internal/fetch"
)

// maxLookups is how many lookups one rule may read, and so how many calls a request may cause under it.
const maxLookups = 16

// usedLookup is a lookup that a rule reads.
type usedLookup struct {
	*fetch.Template
	// reads lists what it reads, also through other lookups.
	reads [][]string
}

// lookups merges the lookups at n over base, by name.
func (c *compiler) lookups(n config.Node, base map[string]*fetch.Template) map[string]*fetch.Template {
	if !n.Exists() {
		return base
	}
	all := map[string]*fetch.Template{}
	maps.Copy(all, base)
	for name, value := range n.Entries() {
		all[name.Text()] = fetch.Compile(c.lookupScope, name.Text(), value)
	}
	return all
}

// useLookups finds the lookups that the rule reads. Its problems are reported at n.
func useLookups(rule *Rule, n config.Node) {
	if rule.Access == Deny {
		return
	}
	useLookupsOf(rule, n, rule.reads(), nil)
	rule.LooksUp = len(rule.usedLookups) > 0
	if len(rule.usedLookups) > maxLookups {
		n.Errorf("the rule reads %d lookups, and may read %d", len(rule.usedLookups), maxLookups)
	}
	if rule.MCP == nil && slices.ContainsFunc(rule.usedLookups, func(l usedLookup) bool { return touches(l.reads, "params") }) {
		n.Errorf("a lookup reads params, which only a rule with mcp has; the query and the form are request.params")
	}
	rule.lateLookups = lookupNames(slices.Concat(rule.headers.Reads(), rule.responseHeaders.Reads(), rule.Filter.reads()))
}

// useLookupsOf adds the lookups among reads to the rule's, and returns what they
// read. readers names the lookups through which these are reached.
func useLookupsOf(rule *Rule, n config.Node, reads [][]string, readers []string) (through [][]string) {
	if slices.ContainsFunc(reads, func(read []string) bool { return len(read) == 1 && read[0] == "lookup" }) {
		n.Errorf("lookup cannot be read whole; name one, as in lookup.owner")
	}
	for _, name := range lookupNames(reads) {
		switch template := rule.lookups[name]; {
		case template == nil:
			n.Errorf("the rule reads lookup.%s, which neither it nor defaults has%s", name, suggest.Hint(name, slices.Sorted(maps.Keys(rule.lookups))))
		case slices.Contains(readers, name):
			n.Errorf("a lookup reads itself: %s reads %s", strings.Join(readers, " reads "), name)
		case len(readers) > maxLookups || len(rule.usedLookups) > maxLookups:
			n.Errorf("the rule reads more than %d lookups", maxLookups)
		case rule.usedLookup(name) == nil:
			all := slices.Concat(template.Reads, useLookupsOf(rule, n, template.Reads, append(readers, name)))
			slices.SortFunc(all, slices.Compare)
			rule.usedLookups = append(rule.usedLookups, usedLookup{template, slices.CompactFunc(all, slices.Equal)})
		}
		if used := rule.usedLookup(name); used != nil {
			through = append(through, used.reads...)
		}
	}
	return through
}

// lookupNames returns the lookups that are among reads, each once.
func lookupNames(reads [][]string) (names []string) {
	for _, read := range reads {
		if len(read) > 1 && read[0] == "lookup" && !slices.Contains(names, read[1]) {
			names = append(names, read[1])
		}
	}
	return names
}

func (r *Rule) usedLookup(name string) *usedLookup {
	for i := range r.usedLookups {
		if r.usedLookups[i].Name == name {
			return &r.usedLookups[i]
		}
	}
	return nil
}

// throughLookups adds to reads what the lookups among them read.
func (r *Rule) throughLookups(reads [][]string) [][]string {
	for _, name := range lookupNames(reads) {
		if used := r.usedLookup(name); used != nil {
			reads = append(slices.Clip(reads), used.reads...)
		}
	}
	return reads
}
