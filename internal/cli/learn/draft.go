package learn

import (
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/authzen-pep/authzen-pep/internal/cli/pathfold"
	"github.com/authzen-pep/authzen-pep/internal/cli/terminal"
)

// Draft is a rules file in shadow mode. Every rule asks the PDP.
type Draft struct {
	host string
	// framework is the one that was named. Otherwise suggested may be one, and sign is why.
	framework, suggested, sign string
	settings                   []pathfold.Setting
	rules                      []rule
	// params names the dispatch parameters, so that the decision log shows new values.
	params []string

	requests int64
	leftOut  []string
	hosts    []string
}

type rule struct {
	Name       string     `json:"name,omitzero"`
	Match      match      `json:"match"`
	Evaluation evaluation `json:"evaluation,omitzero"`
	comments   []string
}

type match struct {
	Methods []string          `json:"methods"`
	Path    string            `json:"path"`
	Query   map[string]string `json:"query,omitzero"`
	Params  map[string]string `json:"params,omitzero"`
	When    string            `json:"when,omitzero"`
}

// Summary says in one line what the draft holds.
func (d *Draft) Summary() string {
	return fmt.Sprintf("%s from %s", terminal.Count(len(d.rules), "rule"), terminal.Count(d.requests, "request"))
}

// Advice lists what the draft's reader should know at once.
func (d *Draft) Advice() (lines []string) {
	if d.suggested != "" {
		lines = append(lines, fmt.Sprintf("Paths with %s suggest --framework %s.", d.sign, d.suggested))
	}
	for _, s := range d.settings {
		if s.Risk != "" && s.Requests > 0 {
			lines = append(lines, fmt.Sprintf("%s would be refused without app.%s: %s, which is not drafted, since %s.",
				terminal.Count(s.Requests, "request"), s.Key, s.Value, s.Risk))
		}
	}
	return lines
}

// addRules writes a route's rules. They take no request that has one of the guarded parameters.
func (d *Draft) addRules(route pathfold.Route, guarded []string, amongPages bool) {
	first := len(d.rules)
	var notes []string
	switch {
	case route.Dispatch != nil:
		d.addDispatchRules(route, guarded)
		notes = dispatchNotes(route)
	case route.Static:
		d.addRule(route, guarded, "", route.Tally, ", static")
	default:
		d.addRule(route, guarded, "", route.Tally, "")
	}
	if amongPages && strings.HasSuffix(route.Path, "...}") {
		notes = append(notes, "This folder has pages or scripts too, and the rule takes any that the log lacks. Do not make it public.")
	}
	if len(route.Examples) > 0 {
		notes = append(notes, "Such as "+terminal.Safe(strings.Join(route.Examples, "  ")))
	}
	d.rules[first].comments = append(notes, d.rules[first].comments...)
}

func (d *Draft) addRule(route pathfold.Route, absent []string, operation string, requests pathfold.Tally, remark string) *rule {
	r := rule{
		Match:    match{Methods: []string{route.Method}, Path: route.Path},
		comments: []string{terminal.Count(requests.Requests, "request") + remark},
	}
	var conditions []string
	for _, name := range absent {
		conditions = append(conditions, fmt.Sprintf("!has(request.%s.%s)", source(route), name))
	}
	r.Match.When = strings.Join(conditions, " && ")
	r.ask(route, operation, requests)
	d.rules = append(d.rules, r)
	return &d.rules[len(d.rules)-1]
}

// addDispatchRules writes a rule for each value, and one for requests without
// the parameter. A value that the log lacks then has no rule, and cannot be
// mistaken for a request without the parameter.
func (d *Draft) addDispatchRules(route pathfold.Route, guarded []string) {
	dispatch := route.Dispatch
	if dispatch.Without.Requests > 0 {
		d.addRule(route, append([]string{dispatch.Name}, guarded...), "", dispatch.Without, " without "+dispatch.Name)
	}
	for _, value := range dispatch.Values {
		r := d.addRule(route, guarded, value.Text, value.Tally, "")
		r.Name = fmt.Sprintf("%s %s?%s=%s", route.Method, route.Path, dispatch.Name, value.Text)
		if condition := map[string]string{dispatch.Name: value.Text}; source(route) == "query" {
			r.Match.Query = condition
		} else {
			r.Match.Params = condition
		}
	}
	if !slices.Contains(d.params, dispatch.Name) {
		d.params = append(d.params, dispatch.Name)
	}
}

func dispatchNotes(route pathfold.Route) []string {
	name := route.Dispatch.Name
	notes := []string{fmt.Sprintf("%q chooses what %s %s does. Other values have no rule.", name, route.Method, route.Path)}
	if odd := route.Dispatch.Odd.Requests; odd > 0 {
		notes = append(notes, fmt.Sprintf("Left out: %s in which it was not a plain word.", terminal.Count(odd, "request")))
	}
	if route.Method != http.MethodGet {
		notes = append(notes,
			"These rules read form bodies too, so the proxy must send them (see proxy-config),",
			"up to PEP_MAX_BODY. Values sent in a form show up in the decision log.")
	}
	return notes
}

// JSON returns the draft as a rules file in JSON, which has no room for the comments.
func (d *Draft) JSON() ([]byte, error) {
	type section = map[string]any
	file := struct {
		Version  int      `json:"version"`
		Hosts    []string `json:"hosts,omitzero"`
		App      section  `json:"app,omitempty"`
		Log      section  `json:"log,omitzero"`
		Defaults section  `json:"defaults"`
		Rules    []rule   `json:"rules"`
	}{Version: 1, App: section{}, Defaults: section{"mode": "shadow"}, Rules: d.rules}
	if d.host != "" {
		file.Hosts = []string{d.host}
	}
	if d.framework != "" {
		file.App["framework"] = d.framework
	}
	for _, setting := range d.settings {
		if setting.Risk == "" {
			file.App[setting.Key] = setting.Value
		}
	}
	if d.params != nil {
		file.Log = section{"params": d.params}
	}
	text, err := json.Marshal(file, json.Deterministic(true), jsontext.WithIndent("  "))
	return append(text, '\n'), err
}
