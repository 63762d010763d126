package header

import (
	"slices"
	"strings"

	"github.com/authzen-pep/authzen-pep/pep"
)

// Guard knows every header that a file's rules set. The app trusts those, so a
// client's copy must never reach it, also not spelled with "_" or ".", which
// CGI and its heirs read as "-". The zero Guard guards nothing.
type Guard struct {
	names []string
	// always holds each name in its uniform spellings. They are removed unseen,
	// since a proxy need not show us every header.
	always []string
}

// Add guards the headers that the templates set.
func (g *Guard) Add(ts Templates) {
	for _, t := range ts {
		if slices.Contains(g.names, t.name) {
			continue
		}
		g.names = append(g.names, t.name)
		for _, name := range []string{t.name, respell(t.name, '-'), respell(t.name, '_'), respell(t.name, '.')} {
			if !slices.Contains(g.always, name) {
				g.always = append(g.always, name)
			}
		}
	}
}

// Names lists the guarded headers.
func (g *Guard) Names() []string { return slices.Sorted(slices.Values(g.names)) }

// Remove returns the names to take off a request that is given set: those of
// others, and every spelling of the guarded ones. It also returns one of the
// latter that the request carries, or "".
func (g *Guard) Remove(request, set pep.Headers, others []string) (remove []string, forged string) {
	isSet := func(name string) bool {
		return slices.ContainsFunc(set, func(h pep.Header) bool { return h.Name == name })
	}
	remove = slices.DeleteFunc(slices.Concat(g.always, others), isSet)
	for _, h := range request {
		if slices.ContainsFunc(g.names, func(name string) bool { return alike(name, h.Name) }) && !isSet(h.Name) {
			if forged = h.Name; !slices.Contains(g.always, forged) {
				remove = append(remove, forged)
			}
		}
	}
	return remove, forged
}

func isSeparator(c rune) bool { return c == '-' || c == '_' || c == '.' }

func respell(name string, separator rune) string {
	return strings.Map(func(c rune) rune {
		if isSeparator(c) {
			return separator
		}
		return c
	}, name)
}

// alike reports whether two names differ in nothing but their separators.
func alike(a, b string) bool {
	if len(a) != len(b) {
		return false
	}
	for i := range len(a) {
		if a[i] != b[i] && (!isSeparator(rune(a[i])) || !isSeparator(rune(b[i]))) {
			return false
		}
	}
	return true
}
