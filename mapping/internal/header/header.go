// Package header compiles and fills the headers that rules set, and finds the
// forged copies of them in a request.
package header

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/net/http/httpguts"

	"github.com/authzen-pep/authzen-pep/config"
	"github.com/authzen-pep/authzen-pep/internal/request"
	"github.com/authzen-pep/authzen-pep/internal/rules/expr"
	"github.com/authzen-pep/authzen-pep/mapping/internal/question"
	"github.com/authzen-pep/authzen-pep/pep"
)

// MaxSize bounds the headers that are added to one request and its response.
const MaxSize = 16 << 10

// framing headers tell a proxy where a message goes and where it ends.
var framing = []string{"host", "content-length", "transfer-encoding", "connection", "upgrade", "te", "keep-alive"}

// Templates makes headers.
type Templates []template

type template struct {
	name  string
	value *expr.Template
	// needs lists the variables and the lookups without which the header is left out.
	needs []string
}

// Name reads a header's name, in lower case.
func Name(n config.Node) string {
	name := strings.ToLower(n.Text())
	if !httpguts.ValidHeaderFieldName(name) {
		n.Errorf("%q is not a header's name", name)
	}
	return name
}

// ChangeableName is [Name] for a header that is to be set or removed.
func ChangeableName(n config.Node) string {
	name := Name(n)
	if slices.Contains(framing, name) {
		n.Errorf("the header %q belongs to the proxy, and a rule cannot change it", name)
	}
	return name
}

// Compile reads a map of names to templates, and merges it over base.
func Compile(scope *expr.Scope, n config.Node, base Templates) Templates {
	var own Templates
	for key, value := range n.Entries() {
		t := template{name: ChangeableName(key), value: scope.Template(value)}
		if own.has(t.name) {
			key.Errorf("the header %q is set twice", t.name)
		}
		if text, ok := value.Value().(string); ok && !expr.IsExpression(value) && CheckValue(text) != nil {
			value.Errorf("%v", CheckValue(text))
		}
		for _, path := range t.value.Reads() {
			if path[0] == "lookup" && len(path) > 1 {
				t.needs = append(t.needs, "lookup."+path[1])
			} else if path[0] != "request" {
				t.needs = append(t.needs, path[0])
			}
		}
		own = append(own, t)
	}
	if len(own) == 0 {
		return base
	}
	return append(slices.DeleteFunc(slices.Clone(base), func(t template) bool { return own.has(t.name) }), own...)
}

func (ts Templates) has(name string) bool {
	return slices.ContainsFunc(ts, func(t template) bool { return t.name == name })
}

// Reads lists what the templates read.
func (ts Templates) Reads() [][]string {
	var reads [][]string
	for _, t := range ts {
		reads = append(reads, t.value.Reads()...)
	}
	return reads
}

// Fill returns every header that can be made and fits into *budget bytes, which
// it counts down, and the first reason why one could not. A header that reads a
// variable for which has is false is left out.
func (ts Templates) Fill(variables expr.Variables, has func(variable string) bool, budget *int) (headers pep.Headers, failure error) {
	for _, t := range ts {
		if slices.ContainsFunc(t.needs, func(variable string) bool { return !has(variable) }) {
			continue
		}
		value, found, err := t.value.Text(variables)
		if err == nil {
			err = CheckValue(value)
		}
		switch size := len(t.name) + len(value); {
		case err != nil:
			failure = cmp.Or(failure, question.Unmappable("the header "+t.name, err))
		case !found:
		case size > *budget:
			failure = cmp.Or[error](failure, &pep.Refusal{
				Code: pep.TooLarge, Detail: fmt.Sprintf("The header %s would take the added headers past %d KiB.", t.name, MaxSize>>10),
			})
		default:
			*budget -= size
			headers = append(headers, pep.Header{Name: t.name, Value: value})
		}
	}
	return headers, failure
}

// CheckValue refuses what would not reach the app as it is. Repairing it
// instead could turn the user " admin" into "admin".
func CheckValue(value string) error {
	switch {
	case !utf8.ValidString(value):
		return errors.New("a header's value must be UTF-8")
	case strings.ContainsFunc(value, unicode.IsControl):
		return errors.New("a header's value cannot hold a control character")
	case strings.HasPrefix(value, " ") || strings.HasSuffix(value, " "):
		return errors.New("a header's value cannot start or end with a space")
	}
	return nil
}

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
	for _, names := range [...][]string{g.always, others} {
		for _, name := range names {
			if !isSet(name) {
				remove = append(remove, name)
			}
		}
	}
	for _, h := range sent {
		unwanted := hasAlike(g.names, h.Name) || hasAlike(others, h.Name) && !slices.Contains(others, h.Name)
		if unwanted && !isSet(h.Name) {
			forged = h.Name
			if !slices.Contains(g.always, forged) {
				remove = append(remove, forged)
			}
		}
	}
	return remove, forged
}

func hasAlike(names []string, sent string) bool {
	for _, name := range names {
		if len(name) == len(sent) && request.SameHeader(name, sent) {
			return true
		}
	}
	return false
}

func respell(name, separator string) string {
	return strings.NewReplacer("-", separator, "_", separator, ".", separator).Replace(name)
}

// AddName guards a header that no template sets.
func (g *Guard) AddName(name string) { g.Add(Templates{{name: name}}) }

// SetsAlike reports whether a template sets a header that an app may take for this one.
func (ts Templates) SetsAlike(name string) bool {
	return slices.ContainsFunc(ts, func(t template) bool { return request.SameHeader(t.name, name) })
}
