// Package decisionlog writes one JSON line for each check.
package decisionlog

import (
	"time"

	"github.com/authzen-pep/authzen-pep/authzen"
	"github.com/authzen-pep/authzen-pep/pep"
)

// Record is what happened in one check. Its strings may hold any bytes.
type Record struct {
	Time      time.Time
	Duration  time.Duration
	RequestID string
	TraceID   string

	Method string
	Host   string
	// Path is as sent, without the query.
	Path string
	// Params holds the parameters that the rules file's log.params names.
	Params map[string][]string

	App     string
	Rule    string
	Subject string

	// Code and Status are what would have happened, even where Enforced is false.
	Code     pep.Code
	Status   int
	Enforced bool
	// Cache is hit, miss, stale or none.
	Cache string
	// Error is the operator's side of a refusal.
	Error string

	// Questions were mapped, and Answers holds one for each unless none was asked.
	Questions []authzen.Question
	Answers   []authzen.Answer
	// Redact, unless nil, hides members of the questions.
	Redact *Redaction
}
