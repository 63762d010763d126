// Package observe describes what a check leaves behind. The engine makes one
// [Result] at the end of each check, and the decision log, the metrics, the
// traces and the explain command only read it.
package observe

import (
	"time"

	"github.com/authzen-pep/authzen-pep/authzen"
	"github.com/authzen-pep/authzen-pep/pep"
)

// Result is what happened in one check. Nothing in it is redacted, and its
// strings may hold any bytes.
type Result struct {
	Time      time.Time
	Duration  time.Duration
	RequestID string
	TraceID   string

	Method string
	Host   string
	// Path is the path as it was sent, without the query.
	Path string
	// Params holds the parameters that the rules file's log.params names.
	Params map[string][]string
	// LogParams is log.params itself, which also has the names that were not sent.
	LogParams []string

	// NamedApp is the name that the proxy gave, and empty if the host chose the app.
	NamedApp string
	App      string
	// RulesVersion is empty if App is.
	RulesVersion string
	Rule         string
	Subject      string
	// PDP names the app's PDP, and is empty for the default one.
	PDP string

	// Code and Status are what the caller got. If Enforced is false the request
	// passed, and they are what the caller would have got otherwise.
	Code     pep.Code
	Status   int
	Enforced bool
	// Challenge is "basic" for a 401 that asks for a password, and otherwise empty.
	Challenge string
	// Cache is hit, miss, stale or none.
	Cache string
	// Error explains a refusal to the operator.
	Error string

	// Answers has one answer for each question, or none if the PDP was not asked.
	Questions []authzen.Question
	Answers   []authzen.Answer

	// MCPMethod is the method of an MCP message, and Tool the tool that it calls, if any.
	MCPMethod, Tool string
	// Filtered is nil unless a list in the response was filtered.
	Filtered *Filtered
}

// Filtered is what became of the lists in a response.
type Filtered struct {
	Lists, Items, Dropped int
	// Questions and Answers are those of the first items that were dropped.
	Questions []authzen.Question
	Answers   []authzen.Answer
}
