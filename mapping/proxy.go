package mapping

import "strings"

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
