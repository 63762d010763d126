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

// page collects lines. All text that it is given is made safe for a terminal.
type page struct {
	strings.Builder
	terminal.Style
}

func (p *page) line(format string, args ...any) {
	p.WriteString(terminal.Safe(fmt.Sprintf(format, args...)) + "\n")
}

func (p *page) heading(text string) { p.WriteString("\n" + p.Bold(text) + "\n") }

// WriteText writes the outcome first, and then what led to it.
func (e *Explanation) WriteText(w io.Writer) error {
	p := &page{Style: terminal.StyleFor(w)}
	e.writeOutcome(p)
	e.writeRule(p)
	for i, evaluation := range e.Evaluations {
		if len(e.Evaluations) == 1 {
			p.heading("Question")
		} else {
			p.heading(fmt.Sprintf("Question %d of %d", i+1, len(e.Evaluations)))
		}
		if err := evaluation.write(p); err != nil {
			return err
		}
	}
	e.writeHeaders(p)
	if len(e.Losers)+e.Unlisted > 0 {
		p.heading("Other rules")
	}
	for _, loser := range e.Losers {
		p.line("  %s (%s): %s", loser.Rule, loser.Position, loser.Why)
	}
	if e.Unlisted > 0 {
		p.line("  %s with other paths", terminal.Count(int64(e.Unlisted), "rule"))
	}
	_, err := io.WriteString(w, p.String())
	return err
}

func (e *Explanation) writeOutcome(p *page) {
	var headline string
	switch {
	case e.Code == "":
		headline = p.Yellow("The PDP decides.") + " Add --ask to hear its answer."
	case !e.Refused():
		headline = p.Green("Passes: " + string(e.Code))
	case e.Passes:
		headline = p.Yellow(fmt.Sprintf("Passes, not enforced: it would be %d %s", e.Status, e.Code))
	default:
		headline = p.Red(fmt.Sprintf("Refused: %d %s", e.Status, e.Code))
	}
	p.WriteString(headline + "\n")
	if e.Error != "" {
		p.line("  %s", e.Error)
	}
	if e.Code == pep.Unauthenticated && len(e.Evaluations) == 0 {
		p.line(`  Give a credential with -H, or stand in for one with --claims '{"sub": "alice"}'.`)
	}
}

func (e *Explanation) writeRule(p *page) {
	p.heading("Rule")
	switch {
	case e.Rule != "":
		p.line("  %s (%s)", e.Rule, e.Position)
	case e.outcome.App == nil:
		p.line("  None: the check failed.")
	case e.App == "":
		p.line("  None: no rules file takes the host %s. Put the app's host in the URL.", e.outcome.Result.Host)
	case e.Code != pep.NoRule:
		p.line("  None was chosen from %s", e.outcome.App.File)
	default:
		p.line("  None of %s", e.outcome.App.File)
	}
}

func (e Evaluation) write(p *page) error {
	var members map[string]jsontext.Value
	if err := json.Unmarshal(e.Request, &members); err != nil {
		return err
	}
	for _, name := range []string{"subject", "action", "resource", "context"} {
		p.line("  %-8s  %s", name, members[name])
	}
	if e.Response != nil {
		answer := map[bool]string{true: "permit", false: "deny"}[e.Response.Decision]
		p.line("  %-8s  %s", "answer", strings.TrimSpace(answer+" "+string(e.Response.Context)))
	}
	return nil
}

func (e *Explanation) writeHeaders(p *page) {
	if len(e.Headers)+len(e.RemoveHeaders)+len(e.ResponseHeaders) == 0 {
		return
	}
	p.heading("Headers")
	for _, name := range slices.Sorted(maps.Keys(e.Headers)) {
		p.line("  set       %s: %s", name, e.Headers[name])
	}
	if len(e.RemoveHeaders) > 0 {
		p.line("  remove    %s", strings.Join(e.RemoveHeaders, ", "))
	}
	for _, name := range slices.Sorted(maps.Keys(e.ResponseHeaders)) {
		p.line("  response  %s: %s", name, e.ResponseHeaders[name])
	}
}
