package why

import (
	"cmp"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/authzen-pep/authzen-pep/internal/cli/dryrun"
	"github.com/authzen-pep/authzen-pep/internal/cli/terminal"
)

// maxShown is how many questions of one request the text shows.
const maxShown = 10

// WriteText tells each request's story.
func (r *Requests) WriteText(w io.Writer) error { return terminal.WritePage(w, r.write) }

func (r *Requests) write(p *terminal.Page) {
	if r.Found > 1 {
		p.Linef("%s have this id; %d are shown.", terminal.Count(r.Found, "request"), len(r.Stories))
	}
	for _, s := range r.Stories {
		p.Heading(s.headline(""))
		s.write(p)
	}
}

// WriteText tells the story of the latest refusal of each kind.
func (c *Caller) WriteText(w io.Writer) error { return terminal.WritePage(w, c.write) }

func (c *Caller) write(p *terminal.Page) {
	p.Linef("%s has %s in %s.", c.Subject, terminal.Count(c.Refusals, "refusal"), terminal.Count(c.Requests, "request"))
	if c.Refusals == 0 {
		p.Linef("A request with a missing or bad credential has no subject. Look for it by its request id.")
	}
	unlisted := c.Refusals
	for _, kind := range c.Kinds {
		times := ""
		if unlisted -= kind.Count; kind.Count > 1 {
			times = fmt.Sprintf(", %s times. The latest:", terminal.Number(kind.Count))
		}
		p.Heading(kind.Latest.headline(times))
		kind.Latest.write(p)
	}
	if unlisted > 0 {
		p.Heading("Not shown: " + terminal.Count(unlisted, "refusal") + " of other kinds.")
	}
}

func (s *Story) headline(ending string) string {
	outcome := fmt.Sprintf("%d %s%s", s.Status, terminal.Safe(string(s.Code)), ending)
	switch {
	case !s.refused():
		return "Passed: " + terminal.Safe(string(s.Code))
	case s.Enforced:
		return "Refused: " + outcome
	default:
		return "Passed, not enforced: it would have been " + outcome
	}
}

func (s *Story) write(p *terminal.Page) {
	row := func(label, text string) {
		if text != "" {
			p.Linef("  %-8s  %s", label, text)
		}
	}
	row("request", s.Method+" "+s.Host+s.Path)
	row("id", s.RequestID)
	row("time", s.Time)
	row("trace", s.TraceID)
	row("caller", cmp.Or(s.Subject, "(not identified)"))
	row("rule", s.ruleText())
	row("rules", s.rulesText())
	for _, reason := range s.Reasons {
		row("reason", reason)
	}
	if !slices.Contains(s.Reasons, s.Error) {
		row("error", s.Error)
	}
	row("cache", s.cacheText())
	s.writeQuestions(p)
	p.WriteString("\n")
	for _, step := range s.Next {
		p.Linef("  %s", step)
	}
}

// writeQuestions leads with those that were not permitted, since a request may have a thousand.
func (s *Story) writeQuestions(p *terminal.Page) {
	permitted := func(e dryrun.Evaluation) bool { return e.Response != nil && e.Response.Decision }
	shown := slices.DeleteFunc(slices.Clone(s.Evaluations), permitted)
	shown = append(shown, slices.DeleteFunc(slices.Clone(s.Evaluations), func(e dryrun.Evaluation) bool { return !permitted(e) })...)
	shown = shown[:min(len(shown), maxShown)]
	for _, evaluation := range shown {
		p.WriteString("\n")
		evaluation.Write(p)
		if evaluation.Response == nil {
			p.Linef("  answer    none")
		}
	}
	if more := int64(len(s.Evaluations)-len(shown)) + s.Omitted; more > 0 {
		p.Linef("  and %s", terminal.Count(more, "more question"))
	}
}

func (s *Story) ruleText() string {
	switch {
	case s.Rule == "":
		return "none"
	case s.Position == "":
		return s.Rule
	default:
		return s.Rule + " (" + s.Position + ")"
	}
}

func (s *Story) rulesText() string {
	parts := []string{cmp.Or(s.App, "no file takes this host")}
	if s.RulesVersion != "" {
		parts = append(parts, "version "+s.RulesVersion)
	}
	if s.VersionNow != "" {
		parts = append(parts, "now "+s.VersionNow)
	}
	return strings.Join(parts, ", ")
}

func (s *Story) cacheText() string {
	switch {
	case s.CacheAge != nil:
		age := time.Duration(*s.CacheAge * float64(time.Millisecond))
		return fmt.Sprintf("%s: the oldest answer was %v old", s.Cache, age.Round(time.Millisecond))
	case s.Cache == "hit" || s.Cache == "stale":
		return s.Cache + ": the log does not say how old the answer was"
	case s.Cache == "miss":
		return "miss: the PDP was asked"
	default:
		return ""
	}
}
