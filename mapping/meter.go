package mapping

import (
	"slices"
	"strings"
)

// Spend passes the work of expressions on to the request's meter.
func (v *variables) Spend(bytes int) error {
	if v.request.Meter == nil {
		return nil
	}
	return v.request.Meter.Spend(bytes)
}

// Forget frees the parsed forms of the request, for a match that is about to wait.
// Whatever is read afterwards is parsed again. It reports whether [Match.Headers] or
// [Match.LoginURL] may need the body for that.
func (m *Match) Forget() (readsBodyAgain bool) {
	m.view.Forget()
	for _, other := range m.others {
		other.Forget()
	}
	m.item, m.method = nil, strings.Clone(m.method)
	if m.Rule == nil || len(m.request.Body) == 0 {
		return false
	}
	reads := slices.Concat(m.Rule.headers.Reads(), m.Rule.responseHeaders.Reads(), m.rules.loginURL.Reads())
	return touchesRequest(reads, "body", "soap", "path_params") || readsParameters(reads)
}
