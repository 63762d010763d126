package mapping

import (
	"slices"
	"strings"
)

// ReadsHeader reports whether a condition or an expression may read this header
// of a request, so that a proxy must not take it off before the check.
func (r *Rules) ReadsHeader(name string) bool {
	reads := r.loginURL.Reads()
	for _, rule := range r.all {
		reads = append(reads, rule.reads()...)
	}
	for _, read := range reads {
		if touches([][]string{read}, "request", "headers") && (len(read) < 3 || strings.EqualFold(read[2], name)) {
			return true
		}
	}
	return false
}

// ReadsClaim reports whether any rule may read this claim of the token.
func (r *Rules) ReadsClaim(name string) bool {
	return slices.ContainsFunc(r.all, func(rule *Rule) bool { return touches(rule.reads(), "token", name) })
}

// reads lists what any expression or condition of the rule reads.
func (r *Rule) reads() [][]string {
	reads := slices.Concat(r.when.Reads(), r.each.Reads(), r.anonymous.Reads(), r.headers.Reads(), r.responseHeaders.Reads())
	for _, c := range r.conditions {
		reads = append(reads, []string{"request", c.field, c.name})
	}
	for _, e := range slices.Concat(r.defaultRequire, r.require) {
		reads = append(reads, e.Reads()...)
	}
	for _, q := range r.questions {
		reads = append(reads, q.Reads()...)
	}
	for _, s := range r.searches {
		reads = append(reads, s.template.Reads()...)
	}
	return reads
}

// touches reports whether any of reads is of path, of a part of it or of
// something that holds it.
func touches(reads [][]string, path ...string) bool {
	return slices.ContainsFunc(reads, func(read []string) bool {
		n := min(len(read), len(path))
		return slices.Equal(read[:n], path[:n])
	})
}
