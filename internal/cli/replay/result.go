package replay

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/authzen-pep/authzen-pep/authzen"
	"github.com/authzen-pep/authzen-pep/internal/cli/ask"
	"github.com/authzen-pep/authzen-pep/internal/cli/terminal"
)

// Verdict is what a PDP made of a question.
type Verdict string

// The verdicts. Rejected is a PDP's 400, which refuses the request as a denial does.
const (
	Permit   Verdict = "permit"
	Deny     Verdict = "deny"
	Rejected Verdict = "rejected"
)

func verdictOf(answer authzen.Answer) Verdict {
	switch {
	case errors.Is(answer.Err, authzen.ErrRejected):
		return Rejected
	case answer.Err != nil:
		return ""
	case answer.Decision:
		return Permit
	default:
		return Deny
	}
}

// Result is the outcome of a replay, in the form that --json prints. All counts
// but Asked are of logged decisions, however often a question repeats.
type Result struct {
	// Replayed is the sum of Unchanged, Changed and Failed. Asked counts the questions sent to the PDP.
	Replayed  int64 `json:"replayed"`
	Asked     int64 `json:"asked"`
	Unchanged int64 `json:"unchanged"`
	Changed   int64 `json:"changed"`
	Failed    int64 `json:"failed"`
	// Error is the last failure.
	Error string `json:"error,omitzero"`
	// Stopped says that the rest of the log was not replayed, since the PDP is down.
	Stopped bool `json:"stopped"`

	// Redacted, Undecided, Malformed and OtherPDPs count the questions that were skipped.
	Redacted  int64 `json:"skipped_redacted"`
	Undecided int64 `json:"skipped_undecided"`
	Malformed int64 `json:"skipped_malformed"`
	OtherPDPs int64 `json:"skipped_other_pdps,omitzero"`

	// Changes starts with the permits that were lost.
	Changes []*Change `json:"changes"`
}

// Change is a question whose decision is no longer the logged one.
type Change struct {
	Was   Verdict `json:"was"`
	Now   Verdict `json:"now"`
	Count int64   `json:"count"`
	// App, Rule and Example are those of the first line that had it.
	App     string         `json:"app"`
	Rule    string         `json:"rule"`
	Example string         `json:"example"`
	Request jsontext.Value `json:"request"`
}

func (r *Result) count(was, now Verdict, n int64) {
	r.Replayed += n
	switch now {
	case "":
		r.Failed += n
	case was:
		r.Unchanged += n
	default:
		r.Changed += n
	}
}

func compareChanges(a, b *Change) int {
	return cmp.Or(cmp.Compare(b.Was, a.Was), cmp.Compare(a.Now, b.Now), cmp.Compare(b.Count, a.Count), bytes.Compare(a.Request, b.Request))
}

// WriteText writes the changes and a summary for a terminal.
func (r *Result) WriteText(w io.Writer) error { return terminal.WritePage(w, r.write) }

func (r *Result) write(p *terminal.Page) {
	unlisted := r.Changed
	if len(r.Changes) > 0 {
		rows := [][]terminal.Cell{terminal.Header(p.Style, "WAS", "NOW", "#TIMES", "SUBJECT", "ACTION", "RESOURCE", "EXAMPLE")}
		for _, change := range r.Changes {
			rows = append(rows, change.row(p.Style))
			unlisted -= change.Count
		}
		p.WriteString(terminal.Table(rows) + "\n")
	}
	fmt.Fprintln(p, p.Bold(fmt.Sprintf("%s of %s changed.", terminal.Number(r.Changed), terminal.Count(r.Replayed, "decision"))))
	for _, note := range []struct {
		count int64
		text  string
	}{
		{unlisted, "Not listed, for lack of room: %s."},
		{r.Redacted, "Skipped %s with redacted values."},
		{r.Undecided, "Skipped %s without a logged decision."},
		{r.Malformed, "Skipped %s that could not be read."},
		{r.OtherPDPs, "Skipped %s for other PDPs."},
	} {
		if note.count > 0 {
			p.Linef(note.text, terminal.Count(note.count, "question"))
		}
	}
	if r.Failed > 0 {
		fmt.Fprintln(p, p.Red(terminal.Count(r.Failed, "question")+" got no answer: "+terminal.Safe(r.Error)))
	}
	if r.Stopped {
		fmt.Fprintln(p, p.Red(fmt.Sprintf("Stopped after %d failures in a row: the rest of the log was not replayed.", maxFailures)))
	}
}

func (c *Change) row(style terminal.Style) []terminal.Cell {
	paint := style.Red
	if c.Now == Permit {
		paint = style.Green
	}
	request, _ := authzen.Question(c.Request).Request() // It was parsed before it was asked.
	return []terminal.Cell{
		{Text: string(c.Was)},
		{Text: string(c.Now), Paint: paint},
		{Text: terminal.Number(c.Count), Right: true},
		{Text: ask.EntityName(request.Subject)},
		{Text: request.Action.Name},
		{Text: ask.EntityName(request.Resource)},
		{Text: c.Example},
	}
}
