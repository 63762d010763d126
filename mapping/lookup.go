package mapping

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/authzen-pep/authzen-pep/internal/rules/expr"
	"github.com/authzen-pep/authzen-pep/mapping/internal/fetch"
	"github.com/authzen-pep/authzen-pep/mapping/internal/question"
	"github.com/authzen-pep/authzen-pep/pep"
)

// Lookup is the HTTP call that one of a rule's lookups makes for a request.
type Lookup struct {
	// Name is the lookup's key in the rules file.
	Name string

	Method, URL, Body string
	// Headers may hold credentials.
	Headers pep.Headers
	// CAFile, unless empty, has the only authorities that the call may trust.
	CAFile string
	// TTL is how long the reply may be used for equal calls.
	TTL time.Duration
}

// Lookups names the lookups that any rule reads, in order.
func (r *Rules) Lookups() (names []string) {
	for _, rule := range r.all {
		for _, used := range rule.usedLookups {
			names = append(names, used.Name)
		}
	}
	slices.Sort(names)
	return slices.Compact(names)
}

// reply is what one of the rule's lookups gives for the request.
type reply struct {
	name  string
	value any
	// err says why the request does not give what the call needs.
	err error
}

// These types show a Match to expressions: as lookup, and as the variables of a lookup's own expressions.
type (
	lookupObject    Match
	lookupVariables struct{ *variables }
)

// Variable gives the params of the MCP message, and never those of an item that is listed.
func (v lookupVariables) Variable(name string) (any, bool) {
	if name == "params" {
		body, _, _ := v.view.Field("body") // The message has been read without an error.
		if params, found, _ := expr.Field(body, "params"); found {
			return params, true
		}
		return noClaims, true
	}
	return v.variables.Variable(name)
}

// Field makes a lookup when it is first read.
func (o *lookupObject) Field(name string) (any, bool, error) {
	r, err := (*Match)(o).lookUp(name)
	if err != nil {
		return nil, false, err
	}
	return r.value, true, r.err
}

func (*lookupObject) Whole() (map[string]any, error) {
	return nil, errors.New("lookup cannot be read whole")
}

// lookUp returns an error if the service's reply is missing, which a later try may cure.
func (m *Match) lookUp(name string) (reply, error) {
	for _, known := range m.replies {
		if known.name == name {
			return known, nil
		}
	}
	used := m.Rule.usedLookup(name)
	if used == nil || m.LookUp == nil {
		return reply{}, lookupFailure(name, errors.New("nothing makes lookups here"))
	}
	r := reply{name: name}
	made, err := used.Fill(lookupVariables{(*variables)(m)}, m.request.Headers)
	if refusal, ok := errors.AsType[*pep.Refusal](err); ok && refusal.Code != pep.MappingError {
		return r, refusal
	}
	if err != nil {
		r.err = question.Unmappable("the lookup "+name, err)
	} else if r.value, err = m.LookUp(m.call(used, made)); err != nil {
		return r, lookupFailure(name, err)
	}
	m.replies = append(m.replies, r)
	return r, nil
}

// call gives a lookup without a lifetime that of the rule's permits.
func (m *Match) call(used *usedLookup, made fetch.Request) *Lookup {
	call := &Lookup{Name: used.Name, Method: made.Method, URL: made.URL, Body: made.Body, Headers: made.Headers, CAFile: used.CAFile, TTL: used.TTL}
	if call.TTL < 0 {
		call.TTL = m.Rule.Cache.TTL
	}
	return call
}

func lookupFailure(name string, err error) error {
	if refusal, ok := errors.AsType[*pep.Refusal](err); ok {
		return refusal
	}
	return &pep.Refusal{
		Code: pep.LookupUnavailable, Detail: "A service that tells what this request is about did not answer. Try again.",
		Cause: fmt.Errorf("lookup %q: %w", name, err),
	}
}

// lookUpAhead makes the lookups that headers and filters read, since those are
// worked out after the PDP has answered.
func (m *Match) lookUpAhead() error {
	names := m.Rule.lateLookups
	if m.Token == nil && m.Rule.Filter == nil { // A header that reads the token is left out, also if it does so through a lookup.
		names = slices.DeleteFunc(slices.Clone(names), func(name string) bool { return touches(m.Rule.usedLookup(name).reads, "token") })
	}
	if m.Rule.MCP != nil && (m.Message.Method == "" || strings.HasSuffix(m.Message.Method, "/list")) {
		names = m.Rule.appendListLookups(names)
	}
	for _, name := range names {
		if _, err := m.lookUp(name); err != nil {
			return err
		}
	}
	m.lookedAhead = true
	return nil
}

// appendListLookups adds the lookups that the questions about the items of an MCP list may read.
func (r *Rule) appendListLookups(names []string) []string {
	names = slices.Clip(names)
	for _, template := range r.questions {
		if !r.needsMoreThanName(template) {
			names = append(names, lookupNames(template.Reads())...)
		}
	}
	return names
}

// needsMoreThanName reports whether a question about the use of an MCP item reads more of the message than the item's name.
func (r *Rule) needsMoreThanName(template question.Template) bool {
	reads := template.Reads()
	if touches(r.throughLookups(reads), "request", "body") || touches(r.throughLookups(reads)[len(reads):], "params") {
		return true
	}
	return slices.ContainsFunc(reads, func(read []string) bool { return read[0] == "params" && (len(read) == 1 || read[1] != "name") })
}

// hasLookup reports whether a header that reads the lookup can be made.
func (m *Match) hasLookup(name string) bool {
	used := m.Rule.usedLookup(name)
	return m.lookedAhead && used != nil && (m.Token != nil || !touches(used.reads, "token"))
}
