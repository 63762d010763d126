package dryrun

import (
	"fmt"
	"io"
	"strings"

	"github.com/authzen-pep/authzen-pep/internal/cli/terminal"
	"github.com/authzen-pep/authzen-pep/internal/lib/canon"
)

// Report holds the results of a run.
type Report struct {
	Passed  int      `json:"passed"`
	Failed  int      `json:"failed"`
	Results []Result `json:"results"`
}

// Add counts a result.
func (r *Report) Add(result Result) {
	r.Results = append(r.Results, result)
	if result.Passed {
		r.Passed++
	} else {
		r.Failed++
	}
}

// WriteText writes a diff for each case that failed, and the counts.
func (r *Report) WriteText(w io.Writer) error {
	var text strings.Builder
	style := terminal.StyleFor(w)
	for _, result := range r.Results {
		if result.Passed {
			continue
		}
		fmt.Fprintf(&text, "%s %s (%s)\n", style.Red("FAIL"), terminal.Safe(result.Name), terminal.Safe(result.Position))
		for _, d := range result.Differences {
			fmt.Fprintf(&text, "  %s\n    %s\n    %s\n", terminal.Safe(d.Path), style.Red("- want "+show(d.Want)), style.Green("+ got  "+show(d.Got)))
		}
		if result.Error != "" {
			fmt.Fprintf(&text, "  %s\n", style.Dim(terminal.Safe(result.Error)))
		}
		text.WriteByte('\n')
	}
	_, err := fmt.Fprintf(w, "%s%d passed, %d failed\n", text.String(), r.Passed, r.Failed)
	return err
}

func show(value any) string {
	if value == nil {
		return "nothing"
	}
	text, _ := canon.Append(nil, value) // bytes that are no text show as U+FFFD
	return terminal.Safe(string(text))
}
