package dryrun

import (
	"cmp"
	"net/http"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/authzen-pep/authzen-pep/internal/engine"
	"github.com/authzen-pep/authzen-pep/internal/lib/canon"
	"github.com/authzen-pep/authzen-pep/pep"
)

// fewRules is how many rules with other paths are still worth listing.
const fewRules = 10

// Explanation is an outcome in the terms of the decision log, with what led to it.
type Explanation struct {
	App      string `json:"app"`
	Rule     string `json:"rule"`
	Position string `json:"position,omitempty"`
	Subject  string `json:"subject"`

	MCP *MCP `json:"mcp,omitzero"`
	// Code is empty if the PDP would decide and was not asked.
	Code     pep.Code `json:"code"`
	Status   int      `json:"status,omitzero"`
	Passes   bool     `json:"passes"`
	Enforced bool     `json:"enforced"`
	Detail   string   `json:"detail,omitempty"`
	Error    string   `json:"error,omitempty"`

	Lookups     []Lookup     `json:"lookups,omitempty"`
	Evaluations []Evaluation `json:"evaluations"`

	// Without a decision, these are what a permit would bring, as far as is known.
	Headers         map[string]string `json:"headers"`
	RemoveHeaders   []string          `json:"remove_headers"`
	ResponseHeaders map[string]string `json:"response_headers"`

	// Losers leaves out the rules with other paths if those are many, and Unlisted counts them.
	Losers   []Loser `json:"losers"`
	Unlisted int     `json:"unlisted,omitzero"`

	outcome *engine.Outcome
}

// MCP is the method of an MCP message, and the tool that it calls, if any.
type MCP struct {
	Method string `json:"method"`
	Tool   string `json:"tool,omitempty"`
}

// Lookup is one that the rule has read. Its headers are left out, since they may hold a credential.
type Lookup struct {
	Name   string `json:"name"`
	Method string `json:"method"`
	URL    string `json:"url"`
	// Given says that the service was not called.
	Given bool           `json:"given"`
	Reply jsontext.Value `json:"reply"`
}

// Evaluation is a question, and its answer if there is one.
type Evaluation struct {
	Request  jsontext.Value `json:"request"`
	Response *Response      `json:"response,omitzero"`
}

// Response is the PDP's answer.
type Response struct {
	Decision bool           `json:"decision"`
	Context  jsontext.Value `json:"context,omitzero"`
}

// Loser is a rule that the request did not get.
type Loser struct {
	Rule     string `json:"rule"`
	Position string `json:"position"`
	Why      string `json:"why"`
}

// Explain explains an outcome. Nothing in it is redacted.
func Explain(o *engine.Outcome) *Explanation {
	r := &o.Result
	e := &Explanation{
		outcome: o, App: r.App, Rule: r.Rule, Subject: r.Subject,
		Code: r.Code, Status: r.Status, Passes: o.Verdict.Pass, Enforced: r.Enforced, Detail: o.Verdict.Detail, Error: r.Error,
	}
	if r.MCPMethod != "" {
		e.MCP = &MCP{r.MCPMethod, r.Tool}
	}
	for _, read := range o.Lookups {
		reply, _ := canon.Append(nil, read.Reply) // It has been read from JSON.
		e.Lookups = append(e.Lookups, Lookup{read.Call.Name, read.Call.Method, read.Call.URL, read.Given, reply})
	}
	for i, question := range r.Questions {
		evaluation := Evaluation{Request: jsontext.Value(question)}
		if i < len(r.Answers) && r.Answers[i].Err == nil {
			evaluation.Response = &Response{Decision: r.Answers[i].Decision}
			if context := r.Answers[i].Context; context != "" {
				evaluation.Response.Context = jsontext.Value(context)
			}
		}
		e.Evaluations = append(e.Evaluations, evaluation)
	}
	if o.Match == nil { // The check panicked.
		return e
	}
	if o.Match.Rule != nil {
		e.Position = o.Match.Rule.Position.String()
	}

	verdict := o.Verdict
	if e.Code == "" {
		_, err := o.Match.Headers(&verdict, nil, nil)
		if err = cmp.Or(err, o.AppTokenErr); err != nil {
			e.Error = "a permit would still be refused: " + err.Error()
		}
	}
	e.Headers, e.RemoveHeaders, e.ResponseHeaders = asMap(verdict.Set), verdict.Remove, asMap(verdict.Response)
	if verdict.Location != "" {
		e.ResponseHeaders["location"] = verdict.Location
	}

	losers := o.Match.Losers()
	for _, loser := range losers {
		if loser.Near || len(losers) <= fewRules {
			e.Losers = append(e.Losers, Loser{loser.Rule.Name, loser.Rule.Position.String(), loser.Why})
		} else {
			e.Unlisted++
		}
	}
	return e
}

// Refused reports whether the request is refused, or would be if that were enforced.
func (e *Explanation) Refused() bool { return e.Code != "" && e.Code.Status() != http.StatusOK }

func asMap(headers pep.Headers) map[string]string {
	values := map[string]string{}
	for _, h := range headers {
		values[h.Name] = headers.Get(h.Name)
	}
	return values
}
