package header

import (
	"slices"
	"strings"

	"github.com/authzen-pep/authzen-pep/internal/request"
	"github.com/authzen-pep/authzen-pep/pep"
)

// Guard knows every header that a file's rules set. The app trusts those, so a
// client's copy must never reach it, also not spelled with "_" or ".", which
// servers that follow CGI read as "-". The zero Guard guards nothing.
type Guard struct {
	names []string
	// always holds each name in its uniform spellings. They are removed from every
	// request, since a proxy need not show us all headers.
	always []string
}

// Add guards the headers that the templates set.
func (g *Guard) Add(ts Templates) {
	for _, t := range ts {
		if slices.Contains(g.names, t.name) {
			continue
		}
		g.names = append(g.names, t.name)
		for _, name := range []string{t.name, respell(t.name, "-"), respell(t.name, "_"), respell(t.name, ".")} {
			if !slices.Contains(g.always, name) {
				g.always = append(g.always, name)
			}
		}
	}
}

// Names lists the guarded headers.
func (g *Guard) Names() []string { return slices.Sorted(slices.Values(g.names)) }

// Remove returns the names to take off a request: every spelling of the guarded
// ones and of others, except those in set. forged is a guarded header that was
// sent, or a look-alike of one of others, or "".
func (g *Guard) Remove(sent, set pep.Headers, others []string) (remove []string, forged string) {
	isSet := func(name string) bool {
		return slices.ContainsFunc(set, func(h pep.Header) bool { return h.Name == name })
	}
	remove = slices.DeleteFunc(slices.Concat(g.always, others), isSet)
	for _, h := range sent {
		isAlike := func(name string) bool { return request.SameHeader(name, h.Name) }
		unwanted := slices.ContainsFunc(g.names, isAlike) || slices.ContainsFunc(others, isAlike) && !slices.Contains(others, h.Name)
		if unwanted && !isSet(h.Name) {
			forged = h.Name
			if !slices.Contains(g.always, forged) {
				remove = append(remove, forged)
			}
		}
	}
	return remove, forged
}

func respell(name, separator string) string {
	return strings.NewReplacer("-", separator, "_", separator, ".", separator).Replace(name)
}
