// Package partial describes what rules make of a request that is known only in
// part, as one in a decision log is.
package partial

import (
	"slices"

	"github.com/authzen-pep/authzen-pep/internal/lib/canon"
	"github.com/authzen-pep/authzen-pep/pep"
)

// Finder is embedded in mapping.Rules. It stands for a method of that type, which as a
// public one may not name these internal types.
type Finder struct {
	find func(*pep.Request, Known, Message) []Candidate
}

// NewFinder returns a finder that does the work of [Candidates] with find.
func NewFinder(find func(*pep.Request, Known, Message) []Candidate) Finder { return Finder{find} }

func (f Finder) finder() Finder { return f }

// Candidates returns every outcome that a request may have under the rules.
func Candidates(rules interface{ finder() Finder }, req *pep.Request, known Known, message Message) []Candidate {
	return rules.finder().find(req, known, message)
}

// Message is what is known of a request's MCP message. Method is empty if nothing is.
type Message struct{ Method, Tool string }

// Known reports whether a request holds the true value of what an expression
// reads, given as a variable's name and the members selected from it.
type Known func(read []string) bool

// All reports whether every one of the reads is known.
func (known Known) All(reads [][]string) bool {
	return !slices.ContainsFunc(reads, func(read []string) bool { return !known(read) })
}

// Candidate is one outcome that a request may have.
type Candidate struct {
	// Assumed says what must be true of the unknown parts for this outcome.
	Assumed Assumptions
	// Rule is empty if the request is refused before one is chosen. Refusal is then
	// the reason, and otherwise says why the rule's questions cannot be made.
	Rule    string
	Refusal *pep.Refusal
	// Access is the rule's key of that name, and empty if the PDP is asked.
	Access string
	// Shadow says that the mode is shadow for every caller.
	Shadow bool
	// Require holds the sources of the rule's requirements, and the scopes that an MCP message needs.
	Require []string
	// Questions are those of a caller with a credential. Anonymous is nil unless
	// the rule asks for one without.
	Questions, Anonymous []Question
	// Each, unless empty, is the source of an unknown list. The questions are then those of one item.
	Each string
	// MCP says that the rule has that key. It has no questions if the message is not known.
	MCP bool
	// Filter describes the rule's filter, such that equal ones have equal texts. It is empty if there is none.
	Filter string
}

// Assumptions maps a text that names an unknown to its assumed value.
type Assumptions map[string]string

// NoOverride is the value that is assumed for a method which stays as it was sent.
const NoOverride = "is not overridden"

// Agree reports whether both can be true of one request.
func (a Assumptions) Agree(other Assumptions) bool {
	for unknown, value := range a {
		if theirs, assumed := other[unknown]; assumed && theirs != value {
			return false
		}
	}
	return true
}

// Question holds a question's members by their dotted paths, such as resource.id.
type Question struct {
	// Values holds JSON text, and Unknown the sources of what cannot be worked out.
	Values, Unknown map[string]string
}

// NewQuestion returns one without members.
func NewQuestion() Question { return Question{map[string]string{}, map[string]string{}} }

// Add adds a JSON value, or each member of an object. Null adds nothing.
func (q Question) Add(path string, value any) {
	if object, isObject := value.(map[string]any); isObject {
		for name, member := range object {
			q.Add(path+"."+name, member)
		}
	} else if text, err := canon.Append(nil, value); err == nil && value != nil {
		q.Values[path] = string(text)
	}
}
