// Package mapping compiles a rules file, finds the rule for a request and
// turns the request into that rule's AuthZEN questions and headers.
//
// It verifies no credential and asks no PDP. Every error from a [Match] is a
// [*pep.Refusal].
package mapping

import (
	"slices"
	"strings"
	"time"

	"github.com/authzen-pep/authzen-pep/authzen"
	"github.com/authzen-pep/authzen-pep/config"
	"github.com/authzen-pep/authzen-pep/internal/request"
	"github.com/authzen-pep/authzen-pep/internal/rules/expr"
	"github.com/authzen-pep/authzen-pep/internal/rules/openapi"
	"github.com/authzen-pep/authzen-pep/internal/rules/route"
	"github.com/authzen-pep/authzen-pep/mapping/internal/header"
	"github.com/authzen-pep/authzen-pep/mapping/internal/question"
	"github.com/authzen-pep/authzen-pep/pep"
)

// Options holds what a rules file depends on but does not state.
type Options struct {
	// MaxBody is the size of the largest body that rules without max_body may read; 1 MiB if zero.
	MaxBody int64
	// Cache applies where the rules give no lifetimes.
	Cache Lifetimes
	// Carries, unless nil, says why the PDP's wire cannot carry a question or a
	// search. It is given each with its expressions' sources in place of values.
	Carries func(authzen.Query) error
	// Issuers is the default of mcp.authorization_servers.
	Issuers []string
	// AnyID lets an id be any JSON value.
	AnyID bool
	// SecretParams names the parameters of the query that hold credentials. Rules
	// read their values as empty, so that none reaches a question or a log.
	SecretParams []string
}

// Lifetimes says how long decisions may be reused. The zero value forbids it.
type Lifetimes struct{ TTL, DenyTTL, Stale time.Duration }

// Rules is a compiled rules file. It never changes, and is safe for concurrent use.
type Rules struct {
	candidateFinder

	all   []*Rule // most specific first
	index route.HostTable[*route.Tree[*entry]]
	// unconditional is index without the rules that have conditions, for the warnings.
	unconditional route.HostTable[*route.Tree[*entry]]
	settings      *request.Settings
	// namesScripts says that the path of some rule names a PHP script.
	namesScripts bool

	guard    header.Guard
	loginURL *expr.Template
	// tokenHeader is the header of app_token, or "".
	tokenHeader string
	// removeHeaders is that of the defaults, for requests that pass without a rule.
	removeHeaders []string
	// noRuleMode is the mode of a request that no rule matches, and unreadMode
	// that of one refused before a rule could be chosen.
	noRuleMode, unreadMode mode

	warnings config.Problems
}

// All returns the rules, the most specific path first.
func (r *Rules) All() []*Rule { return slices.Clone(r.all) }

// Len counts the rules that [Rules.All] returns, without copying them.
func (r *Rules) Len() int { return len(r.all) }

// Headers names every header that a rule or app_token sets on requests.
func (r *Rules) Headers() []string { return r.guard.Names() }

// Access says who gets past a rule.
type Access string

// The kinds of access. Only under Ask is a PDP asked.
const (
	Ask           Access = ""
	Public        Access = "public"
	Authenticated Access = "authenticated"
	Deny          Access = "deny"
)

// Rule is one rule, merged with the file's defaults. It must not be changed.
type Rule struct {
	Name     string
	Position config.Position

	// Hosts and Methods are empty if the rule matches any.
	Hosts, Methods []string
	// Path is the template that requests must match, with any OpenAPI prefix.
	Path string
	// Conditional says that the match also looks at more than those three.
	Conditional bool
	// ReadsBody says that the proxy must send the body of these requests.
	ReadsBody bool
	// ReadsForm says that it must do so if the body may hold parameters, by its type.
	ReadsForm bool
	// MaxBody is the size of the largest body that the rule reads.
	MaxBody int64

	Access Access
	// LooksUp says that the rule reads lookups, which need [Match.LookUp].
	LooksUp bool
	// Anonymous says that the PDP is asked even without a credential.
	Anonymous bool
	// BasicChallenge asks callers for a password, and not for a bearer token.
	BasicChallenge bool
	// NeedsAuthorizationDetails says that the token must cover each question.
	NeedsAuthorizationDetails bool
	// PassOnPDPError lets requests in while the PDP is unavailable.
	PassOnPDPError bool
	Cache          Lifetimes
	// ContextReads lists what the headers read of a decision's context, each as
	// a path of member names. An empty path is all of it.
	ContextReads [][]string
	// MCP and Filter are nil unless the rule has those keys.
	MCP    *MCP
	Filter *Filter
	// Reply, unless nil, answers the request in place of the app. Only a rule for an MCP server's metadata has one.
	Reply *pep.Reply

	route       string // what request.route gives
	pattern     *route.Pattern
	conditions  []condition
	when        *expr.Expression
	fromOpenAPI bool
	constraints []openapi.Constraint
	// formOf, unless nil, is the rule for the fullest path of the same operation.
	formOf     *Rule
	bodyFields []string // the fields of request that it reads and that may need the body
	entries    []*entry // its places in the index, in order

	policy
	each      *expr.Template
	questions []question.Template
	anonymous *question.Part
	searches  []search

	usedLookups []usedLookup
	// lateLookups names those that are read after the PDP has answered.
	lateLookups []string
}

type search struct {
	name     string
	target   authzen.Target
	template question.Template
}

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

// ReadsClaim reports whether any rule may read this claim of the token.
func (r *Rules) ReadsClaim(name string) bool {
	return slices.ContainsFunc(r.all, func(rule *Rule) bool { return touches(rule.reads(), "token", name) })
}

// reads lists what any expression or condition of the rule reads.
func (r *Rule) reads() [][]string {
	reads := slices.Concat(r.when.Reads(), r.each.Reads(), r.anonymous.Reads(), r.headers.Reads(), r.responseHeaders.Reads(), r.Filter.reads())
	if r.MCP != nil {
		reads = append(reads, []string{"request", "body"})
	}
	for _, c := range r.conditions {
		reads = append(reads, []string{"request", c.field, c.name})
	}
	for _, e := range slices.Concat(r.defaultRequire, r.require) {
		reads = append(reads, e.Reads()...)
	}
	for _, q := range r.questions {
		reads = append(reads, q.Reads()...)
	}
	for _, s := range r.searches {
		reads = append(reads, s.template.Reads()...)
	}
	return r.throughLookups(reads)
}

// touches reports whether any of reads is of path, of a part of it or of
// something that holds it.
func touches(reads [][]string, path ...string) bool {
	return slices.ContainsFunc(reads, func(read []string) bool {
		n := min(len(read), len(path))
		return slices.Equal(read[:n], path[:n])
	})
}

// touchesRequest is [touches] for any of these fields of request.
func touchesRequest(reads [][]string, fields ...string) bool {
	return slices.ContainsFunc(fields, func(field string) bool { return touches(reads, "request", field) })
}
