package report

import (
	"fmt"
	"io"
	"slices"

	"github.com/authzen-pep/authzen-pep/internal/cli/terminal"
)

type row = []terminal.Cell

// textWriter lays the report out for a terminal.
type textWriter struct {
	*Report
	page *terminal.Page
}

// WriteText writes the report for a terminal.
func (r *Report) WriteText(out io.Writer) error {
	return terminal.WritePage(out, func(p *terminal.Page) {
		w := &textWriter{r, p}
		w.summary()
		w.rules()
		w.lockouts()
		w.uncovered()
		w.unmatched()
		w.unused()
	})
}

func (w *textWriter) summary() {
	w.page.Heading(w.headline())
	if period := w.period(); period != "" {
		fmt.Fprintln(w.page, w.page.Dim(period))
	}
	if w.Undecided > 0 {
		fmt.Fprintln(w.page, w.page.Yellow(terminal.Count(w.Undecided, "request")+" got no decision: the PDP or an issuer was down, or the server overloaded."))
	}
	if note := w.metNote(); note != "" {
		fmt.Fprintln(w.page, note)
	}
	if w.Truncated {
		fmt.Fprintln(w.page, w.page.Yellow(truncatedNote))
	}
}

func (w *textWriter) rules() {
	paints := map[State]func(string) string{Review: w.page.Red, Ready: w.page.Green, Wait: w.page.Yellow}
	var rows []row
	for _, rule := range w.Rules {
		rows = append(rows, row{
			{Text: string(rule.State), Paint: paints[rule.State]},
			number(rule.Requests), number(rule.WouldRefuse), number(rule.Refused),
			{Text: w.qualified(rule.App, rule.Name)},
		})
	}
	w.section("Rules", terminal.Header(w.page.Style, "STATE", "#REQUESTS", "#WOULD REFUSE", "#REFUSED", "RULE"), rows)
	for _, state := range []State{Review, Ready, Wait} {
		if slices.ContainsFunc(w.Rules, func(r *Rule) bool { return r.State == state }) {
			fmt.Fprintln(w.page, w.page.Dim(fmt.Sprintf("  %s: %s", state, w.meaning(state))))
		}
	}
}

func (w *textWriter) lockouts() {
	var rows []row
	for _, rule := range w.Rules {
		name := w.qualified(rule.App, rule.Name)
		shown, more := first(rule.LockedOut, w.options.Limit)
		for _, l := range shown {
			rows = append(rows, row{{Text: name}, {Text: subjectName(l.Subject)}, number(l.Refusals()), {Text: string(l.Code)}, {Text: l.Example}})
		}
		if more > 0 {
			rows = append(rows, row{{Text: name}, {Text: "and " + terminal.Number(more) + " more; see --limit", Paint: w.page.Dim}})
		}
	}
	w.section("Who would be locked out", terminal.Header(w.page.Style, "RULE", "SUBJECT", "#REQUESTS", "CODE", "EXAMPLE"), rows)
}

func (w *textWriter) uncovered() {
	var rows []row
	for _, route := range w.Uncovered {
		rows = append(rows, row{number(route.Requests), {Text: w.qualified(route.App, route.Method+" "+route.Path)}})
	}
	w.list("What no rule covers", terminal.Header(w.page.Style, "#REQUESTS", "ROUTE"), rows)
}

func (w *textWriter) unmatched() {
	var rows []row
	for _, u := range w.Unmatched {
		rows = append(rows, row{number(u.Requests), {Text: string(u.Code)}, {Text: u.Example}, {Text: u.Error}})
	}
	w.list("Refused before a rule was chosen", terminal.Header(w.page.Style, "#REQUESTS", "CODE", "EXAMPLE", "REASON"), rows)
}

func (w *textWriter) unused() {
	var rows []row
	for _, known := range w.Unused {
		rows = append(rows, row{{Text: known.Name}, {Text: known.Position}})
	}
	w.list("Rules never used", terminal.Header(w.page.Style, "RULE", "PLACE"), rows)
	if w.Unused == nil {
		fmt.Fprintln(w.page, "\n"+w.page.Dim("Add --rules to see the rules that were never used."))
	}
}

// list is a section that is cut at the limit.
func (w *textWriter) list(title string, header row, rows []row) {
	shown, more := first(rows, w.options.Limit)
	w.section(title, header, shown)
	if more > 0 {
		fmt.Fprintln(w.page, w.page.Dim("  and "+terminal.Number(more)+" more; --limit 0 shows all"))
	}
}

func (w *textWriter) section(title string, header row, rows []row) {
	if len(rows) > 0 {
		w.page.Heading(title)
		w.page.WriteString(terminal.Table(append([]row{header}, rows...)))
	}
}

func number(n int64) terminal.Cell { return terminal.Cell{Text: terminal.Number(n), Right: true} }

func first[T any](list []T, limit int) (shown []T, more int64) {
	if limit <= 0 || len(list) <= limit {
		return list, 0
	}
	return list[:limit], int64(len(list) - limit)
}
