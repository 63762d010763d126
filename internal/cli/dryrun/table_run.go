package dryrun

import (
	"context"
	"fmt"
	"io"
	"maps"
	"net/http"
	"slices"
	"strings"

	"github.com/authzen-pep/authzen-pep/internal/cli/terminal"
	"github.com/authzen-pep/authzen-pep/internal/lib/canon"
)

// Result is how a case went. It passed if there are no differences.
type Result struct {
	Name        string       `json:"name"`
	Position    string       `json:"position"`
	Passed      bool         `json:"passed"`
	Differences []Difference `json:"differences,omitempty"`
	// Error is the reason for the refusal, if a case that failed met one.
	Error string `json:"error,omitempty"`
}

// Difference is a value that is not as expected. Nil stands for an absent one.
type Difference struct {
	Path string `json:"path"`
	Want any    `json:"want"`
	Got  any    `json:"got"`
}

// Run judges the case's request. It asks the PDP only if the outcome is expected.
func (c *Case) Run(ctx context.Context, judge *Judge) (Result, error) {
	if err := judge.CheckReplies(&c.spec); err != nil {
		return Result{}, fmt.Errorf("%v: %w", c.Position, err)
	}
	outcome, err := judge.Try(ctx, &c.spec, c.want["code"] != nil || c.want["passes"] != nil)
	if err != nil {
		return Result{}, fmt.Errorf("%v: the outcome is the PDP's to decide: %w", c.Position, err)
	}
	e := Explain(outcome)
	got, err := c.observed(e)
	if err != nil {
		return Result{}, err
	}
	result := Result{Name: c.Name, Position: c.Position.String(), Differences: compare("", c.want, only(got, c.want))}
	// An outage refuses every request, and so would meet "passes: false" whatever the policy says.
	if e.Status == http.StatusServiceUnavailable && c.want["passes"] != nil && c.want["code"] == nil {
		result.Differences = append(result.Differences, Difference{"code", "a decision", string(e.Code)})
	}
	result.Passed = len(result.Differences) == 0
	if !result.Passed {
		result.Error = e.Error
	}
	return result, nil
}

// observed returns what happened in the form of expect, with only those
// headers, and those members of each question, that are expected.
func (c *Case) observed(e *Explanation) (map[string]any, error) {
	headers := map[string]any{}
	for name, value := range e.Headers {
		headers[name] = value
	}
	wanted, _ := c.want["evaluations"].([]any)
	questions := []any{}
	for i, evaluation := range e.Evaluations {
		question, err := canon.DecodeObject(evaluation.Request)
		if err != nil {
			return nil, err
		}
		if i < len(wanted) {
			question = only(question, wanted[i])
		}
		questions = append(questions, question)
	}
	message := map[string]any{}
	if e.MCP != nil {
		message["method"], message["tool"] = e.MCP.Method, e.MCP.Tool
	}
	return map[string]any{
		"mcp":  only(message, c.want["mcp"]),
		"rule": e.Rule, "code": string(e.Code), "passes": e.Passes,
		"evaluations": questions, "headers": only(headers, c.want["headers"]),
	}, nil
}

// only drops the members of got that want does not name.
func only(got map[string]any, want any) map[string]any {
	named, _ := want.(map[string]any)
	maps.DeleteFunc(got, func(name string, _ any) bool {
		_, stated := named[name]
		return !stated
	})
	return got
}

// compare returns the innermost places at which two JSON values differ.
func compare(path string, want, got any) (differences []Difference) {
	wantMap, isWantMap := want.(map[string]any)
	gotMap, isGotMap := got.(map[string]any)
	wantList, isWantList := want.([]any)
	gotList, isGotList := got.([]any)
	switch {
	case isWantMap && isGotMap:
		names := slices.AppendSeq(slices.Collect(maps.Keys(wantMap)), maps.Keys(gotMap))
		slices.Sort(names)
		for _, name := range slices.Compact(names) {
			differences = append(differences, compare(strings.TrimPrefix(path+"."+name, "."), wantMap[name], gotMap[name])...)
		}
	case isWantList && isGotList:
		for i := range max(len(wantList), len(gotList)) {
			differences = append(differences, compare(fmt.Sprintf("%s[%d]", path, i), item(wantList, i), item(gotList, i))...)
		}
	case isWantMap || isWantList || want != got:
		differences = []Difference{{path, want, got}}
	}
	return differences
}

func item(list []any, i int) any {
	if i < len(list) {
		return list[i]
	}
	return nil
}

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
func (r *Report) WriteText(w io.Writer) error { return terminal.WritePage(w, r.write) }

func (r *Report) write(p *terminal.Page) {
	for _, result := range r.Results {
		if result.Passed {
			continue
		}
		fmt.Fprintf(p, "%s %s (%s)\n", p.Red("FAIL"), terminal.Safe(result.Name), terminal.Safe(result.Position))
		for _, d := range result.Differences {
			fmt.Fprintf(p, "  %s\n    %s\n    %s\n", terminal.Safe(d.Path), p.Red("- want "+show(d.Want)), p.Green("+ got  "+show(d.Got)))
		}
		if result.Error != "" {
			fmt.Fprintf(p, "  %s\n", p.Dim(terminal.Safe(result.Error)))
		}
		p.WriteString("\n")
	}
	p.Linef("%d passed, %d failed", r.Passed, r.Failed)
}

func show(value any) string {
	if value == nil {
		return "nothing"
	}
	text, _ := canon.Append(nil, value) // bytes that are no text show as U+FFFD
	return terminal.Safe(string(text))
}
