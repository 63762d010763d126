package dryrun

import (
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/authzen-pep/authzen-pep/internal/cli/terminal"
	"github.com/authzen-pep/authzen-pep/pep"
)

// WriteText writes the outcome first, and then what led to it.
func (e *Explanation) WriteText(w io.Writer) error { return terminal.WritePage(w, e.write) }

func (e *Explanation) write(p *terminal.Page) {
	e.writeOutcome(p)
	if app := e.outcome.App; app != nil && app.Identity.Answers(e.outcome.Result.Path) {
		p.Linef("  The path belongs to the login source, so no rule applies.")
		return
	}
	e.writeRule(p)
	for _, lookup := range e.Lookups {
		p.Heading("Lookup " + terminal.Safe(lookup.Name))
		p.Linef("  %-8s  %s", lookup.Method, lookup.URL)
		p.Linef("  %-8s  %s", map[bool]string{true: "given", false: "reply"}[lookup.Given], lookup.Reply)
	}
	for i, evaluation := range e.Evaluations {
		if len(e.Evaluations) == 1 {
			p.Heading("Question")
		} else {
			p.Heading(fmt.Sprintf("Question %d of %d", i+1, len(e.Evaluations)))
		}
		evaluation.Write(p)
	}
	e.writeHeaders(p)
	if len(e.Losers)+e.Unlisted > 0 {
		p.Heading("Other rules")
	}
	for _, loser := range e.Losers {
		p.Linef("  %s (%s): %s", loser.Rule, loser.Position, loser.Why)
	}
	if e.Unlisted > 0 {
		p.Linef("  %s with other paths", terminal.Count(e.Unlisted, "rule"))
	}
}

func (e *Explanation) writeOutcome(p *terminal.Page) {
	var headline string
	switch {
	case e.Code == "":
		headline = p.Yellow("The PDP decides.") + " Add --ask to hear its answer."
	case e.Code == pep.Answered && !e.Passes:
		p.WriteString(p.Green("Answered by the server itself") + "\n")
		if reply := e.outcome.Verdict.Reply; reply.Body == "" {
			p.Linef("  It redirects to %s", reply.Headers.Get("location"))
		} else {
			p.Linef("  %s", reply.Body)
		}
		return
	case !e.Refused():
		headline = p.Green("Passes: " + string(e.Code))
	case e.Passes:
		headline = p.Yellow(fmt.Sprintf("Passes, not enforced: it would be %d %s", e.Status, e.Code))
	default:
		headline = p.Red(fmt.Sprintf("Refused: %d %s", e.Status, e.Code))
	}
	p.WriteString(headline + "\n")
	if e.Error != "" {
		p.Linef("  %s", e.Error)
	}
	if e.Code == pep.LookupUnavailable {
		p.Linef("  To do without the service, give its reply with --lookup NAME=JSON.")
	}
	if e.Code == pep.Unauthenticated && len(e.Evaluations) == 0 {
		p.Linef(`  Give a credential with -H, or stand in for one with --claims '{"sub": "alice"}'.`)
	}
}

func (e *Explanation) writeRule(p *terminal.Page) {
	p.Heading("Rule")
	switch {
	case e.Rule != "":
		p.Linef("  %s (%s)", e.Rule, e.Position)
		if e.MCP != nil {
			p.Linef("  MCP: %s", strings.TrimSpace(e.MCP.Method+" "+e.MCP.Tool))
		}
		if e.outcome.Match.Rule.Filter != nil {
			p.Linef("  It filters the response, so it needs ext_proc.")
		}
	case e.outcome.App == nil:
		p.Linef("  None: the check failed.")
	case e.App == "":
		p.Linef("  None: no rules file takes the host %s. Put the app's host in the URL.", e.outcome.Result.Host)
	case e.Code != pep.NoRule:
		p.Linef("  None was chosen from %s", e.outcome.App.File)
	default:
		p.Linef("  None of %s", e.outcome.App.File)
	}
}

// Write adds the question and any answer to a page. A log may hold a question that is no object.
func (e Evaluation) Write(p *terminal.Page) {
	var members map[string]jsontext.Value
	if json.Unmarshal(e.Request, &members) != nil {
		p.Linef("  question  %s", e.Request)
		return
	}
	for _, name := range []string{"subject", "action", "resource", "context"} {
		p.Linef("  %-8s  %s", name, members[name])
	}
	if e.Response != nil {
		answer := map[bool]string{true: "permit", false: "deny"}[e.Response.Decision]
		p.Linef("  %-8s  %s", "answer", strings.TrimSpace(answer+" "+string(e.Response.Context)))
	}
}

func (e *Explanation) writeHeaders(p *terminal.Page) {
	if len(e.Headers)+len(e.RemoveHeaders)+len(e.ResponseHeaders) == 0 {
		return
	}
	p.Heading("Headers")
	for _, name := range slices.Sorted(maps.Keys(e.Headers)) {
		p.Linef("  set       %s: %s", name, e.Headers[name])
	}
	if len(e.RemoveHeaders) > 0 {
		p.Linef("  remove    %s", strings.Join(e.RemoveHeaders, ", "))
	}
	for _, name := range slices.Sorted(maps.Keys(e.ResponseHeaders)) {
		p.Linef("  response  %s: %s", name, e.ResponseHeaders[name])
	}
}
