package replay

import (
	"cmp"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"

	"github.com/authzen-pep/authzen-pep/internal/cli/terminal"
	"github.com/authzen-pep/authzen-pep/pep"
)

// Kind is a way in which a request fares differently. Only its gravest is listed.
type Kind string

// The kinds.
const (
	BecomesPublic  Kind = "becomes_public"
	LosesRule      Kind = "loses_rule"
	Unenforced     Kind = "not_enforced"
	OtherAccess    Kind = "access"
	OtherQuestions Kind = "questions"
	OtherRule      Kind = "rule"
)

// kinds starts with the gravest.
var kinds = []Kind{BecomesPublic, LosesRule, Unenforced, OtherAccess, OtherQuestions, OtherRule}

var titles = map[Kind]string{
	BecomesPublic: "Becomes public", LosesRule: "Loses its rule", Unenforced: "Is no longer enforced",
	OtherAccess: "Gets other access", OtherQuestions: "Asks other questions", OtherRule: "Gets another rule",
}

// TrialResult is what other rules would do, in the form that --json prints.
type TrialResult struct {
	// Requests is the sum of the next four. Unknown counts those that may change, and
	// Skipped those whose method, host or path the log does not have as it was sent.
	Requests  int64 `json:"requests"`
	Unchanged int64 `json:"unchanged"`
	Changed   int64 `json:"changed"`
	Unknown   int64 `json:"unknown"`
	Skipped   int64 `json:"skipped"`
	// WithOld counts the requests for which the rules that judged them were at hand.
	WithOld int64 `json:"compared_with_old_rules"`

	Differences []*Difference `json:"changes"`
	// NotCompared and Versions count requests, by what the log lacks and by the rules' version.
	NotCompared map[string]int64 `json:"not_compared"`
	Versions    map[string]int64 `json:"rules_versions"`
}

// Difference is the requests that change in one way.
type Difference struct {
	Kind Kind `json:"kind"`
	// Certain is false if they may as well stay as they are.
	Certain bool    `json:"certain"`
	Count   int64   `json:"count"`
	App     string  `json:"app"`
	Was     Outcome `json:"was"`
	Now     Outcome `json:"now"`
	// The rest is of the first such request. If is what the log does not show, and Now depends on.
	If        string `json:"if,omitzero"`
	Detail    string `json:"detail,omitzero"`
	Example   string `json:"example"`
	RequestID string `json:"request_id"`

	what string
}

// Outcome is a rule with its access, or else the code of a request without one.
type Outcome struct {
	Rule   string   `json:"rule"`
	Access string   `json:"access,omitzero"`
	Code   pep.Code `json:"code,omitzero"`
}

func (o Outcome) String() string {
	if o.Access == "" || o.Access == asks {
		return cmp.Or(o.Rule, string(o.Code))
	}
	return o.Rule + " (" + o.Access + ")"
}

// rank puts what is certain first, but what may become public before the lesser changes.
func (d *Difference) rank() int {
	place := 2 * slices.Index(kinds, d.Kind)
	switch {
	case d.Certain:
		return place
	case d.Kind == BecomesPublic:
		return 2*slices.Index(kinds, LosesRule) + 1
	default:
		return place + 2*len(kinds)
	}
}

func (d *Difference) title() string {
	switch {
	case d.Certain:
		return titles[d.Kind]
	case d.Kind == BecomesPublic:
		return "May become public: the log cannot tell"
	default:
		return "May change: the log cannot tell"
	}
}

// WriteText writes the changes, the gravest first, and then what the log cannot tell.
func (r *TrialResult) WriteText(w io.Writer) error { return terminal.WritePage(w, r.write) }

func (r *TrialResult) write(p *terminal.Page) {
	unlisted := r.Changed + r.Unknown
	for rest := r.Differences; len(rest) > 0; {
		title := rest[0].title()
		rows := [][]terminal.Cell{terminal.Header(p.Style, "#TIMES", "WAS", "NOW", "EXAMPLE")}
		var remarks []string
		for ; len(rest) > 0 && rest[0].title() == title; rest = rest[1:] {
			d := rest[0]
			rows = append(rows, []terminal.Cell{{Text: terminal.Number(d.Count), Right: true}, {Text: d.Was.String()}, {Text: d.Now.String()}, {Text: d.Example}})
			remarks, unlisted = append(remarks, d.remark()), unlisted-d.Count
		}
		p.Heading(title)
		// A remark is too long for a cell, so it goes below its row.
		for i, line := range slices.Collect(strings.Lines(terminal.Table(rows))) {
			if p.WriteString(line); i > 0 && remarks[i-1] != "" {
				p.Linef("         %s", remarks[i-1])
			}
		}
	}
	p.Heading(fmt.Sprintf("%s of %s changed.", terminal.Number(r.Changed), terminal.Count(r.Requests, "request")))
	r.writeNotes(p, unlisted)
}

func (d *Difference) remark() string {
	if d.If == "" {
		return d.Detail
	}
	return strings.TrimSuffix("if "+d.If+": "+d.Detail, ": ")
}

func (r *TrialResult) writeNotes(p *terminal.Page, unlisted int64) {
	if r.Unknown > 0 {
		p.Linef("The log cannot tell of %s.", terminal.Count(r.Unknown, "other request"))
	}
	if r.Skipped > 0 {
		p.Linef("Skipped %s whose path is cut or altered in the log.", terminal.Count(r.Skipped, "request"))
	}
	if unlisted > 0 {
		p.Linef("Not listed, for lack of room: %s.", terminal.Count(unlisted, "request"))
	}
	for _, what := range slices.Sorted(maps.Keys(r.NotCompared)) {
		p.Linef("The log cannot tell whether this is the same, in %s: %s.", terminal.Count(r.NotCompared[what], "request"), what)
	}
	if r.WithOld == 0 && r.Unknown+int64(len(r.NotCompared)) > 0 {
		p.Linef("It tells more if --old names the rules that judged these requests.")
	}
	if len(r.Versions) > 1 {
		p.Linef("%d versions of rules judged these requests. Each request is compared with what it got.", len(r.Versions))
	}
}
