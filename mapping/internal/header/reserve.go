package header

import (
	"slices"

	"github.com/authzen-pep/authzen-pep/internal/request"
)

// AddName guards a header that no template sets.
func (g *Guard) AddName(name string) { g.Add(Templates{{name: name}}) }

// SetsAlike reports whether a template sets a header that an app may take for this one.
func (ts Templates) SetsAlike(name string) bool {
	return slices.ContainsFunc(ts, func(t template) bool { return request.SameHeader(t.name, name) })
}
