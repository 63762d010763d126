package learn

import (
	"fmt"
	"net/http"
	"slices"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/authzen-pep/authzen-pep/internal/cli/pathfold"
	"github.com/authzen-pep/authzen-pep/internal/cli/terminal"
)

// Draft is a rules file in shadow mode. Every rule asks the PDP.
type Draft struct {
	host     string
	settings []pathfold.Setting
	rules    []rule
	// params names the dispatch parameters, so that the decision log shows new values.
	params []string

	requests int64
	leftOut  []string
	hosts    []string
}

type rule struct {
	Name       string      `json:"name,omitzero"`
	Match      match       `json:"match"`
	Evaluation *evaluation `json:"evaluation,omitzero"`
	comments   []string
}

type match struct {
	Methods []string          `json:"methods"`
	Path    string            `json:"path"`
	Query   map[string]string `json:"query,omitzero"`
	Params  map[string]string `json:"params,omitzero"`
	When    string            `json:"when,omitzero"`
}

type evaluation struct {
	Action action `json:"action"`
}

type action struct {
	Name string `json:"name"`
}

// Summary says in one line what the draft holds.
func (d *Draft) Summary() string {
	return fmt.Sprintf("%s from %s", terminal.Count(int64(len(d.rules)), "rule"), terminal.Count(d.requests, "request"))
}

func (d *Draft) addRules(route pathfold.Route) {
	if route.Dispatch != nil {
		d.addDispatchRules(route)
		return
	}
	comment := terminal.Count(route.Requests, "request")
	if route.Static {
		comment += ", static"
	}
	d.rules = append(d.rules, rule{Match: match{Methods: []string{route.Method}, Path: route.Path}, comments: []string{comment}})
}

// addDispatchRules writes a rule for each value, and one for requests without
// the parameter. A value that the log lacks then has no rule, and cannot be
// mistaken for a request without the parameter.
//
// Apps take such a parameter from a form as well, which an access log does not
// show. A condition on the query would refuse those requests as ambiguous, so
// methods with a body match on params.
func (d *Draft) addDispatchRules(route pathfold.Route) {
	dispatch, first := route.Dispatch, len(d.rules)
	base := match{Methods: []string{route.Method}, Path: route.Path}
	source := "params"
	if route.Method == http.MethodGet {
		source = "query"
	}
	if dispatch.Without > 0 {
		without := rule{Match: base, comments: []string{terminal.Count(dispatch.Without, "request") + " without " + dispatch.Name}}
		without.Match.When = fmt.Sprintf("!has(request.%s.%s)", source, dispatch.Name)
		d.rules = append(d.rules, without)
	}
	for _, value := range dispatch.Values {
		r := rule{
			Name:     fmt.Sprintf("%s %s?%s=%s", route.Method, route.Path, dispatch.Name, value.Text),
			Match:    base,
			comments: []string{terminal.Count(value.Requests, "request")},
		}
		if condition := map[string]string{dispatch.Name: value.Text}; source == "query" {
			r.Match.Query = condition
		} else {
			r.Match.Params = condition
		}
		if value.Text != "" {
			r.Evaluation = &evaluation{action{value.Text}}
		}
		d.rules = append(d.rules, r)
	}
	d.rules[first].comments = append(dispatchNotes(route), d.rules[first].comments...)
	if !slices.Contains(d.params, dispatch.Name) {
		d.params = append(d.params, dispatch.Name)
	}
}

func dispatchNotes(route pathfold.Route) []string {
	name := route.Dispatch.Name
	notes := []string{fmt.Sprintf("%q chooses what %s %s does. Other values have no rule.", name, route.Method, route.Path)}
	if odd := route.Dispatch.Odd; odd > 0 {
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
	for _, setting := range d.settings {
		file.App[setting.Key] = setting.Value
	}
	if d.params != nil {
		file.Log = section{"params": d.params}
	}
	text, err := json.Marshal(file, json.Deterministic(true), jsontext.WithIndent("  "))
	return append(text, '\n'), err
}
