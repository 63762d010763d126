package mapping

import "errors"

// These types show a Match to expressions: as their variables, as request and as
// request.path_params. Converting a *Match to any of them allocates nothing.
type (
	variables     Match
	requestObject Match
	pathParams    Match
)

// noClaims is the token of an anonymous request, so that token.?name works.
var noClaims = map[string]any{}

func (v *variables) Variable(name string) (any, bool) {
	switch name {
	case "request":
		return (*requestObject)(v), true
	case "token":
		if v.Token == nil {
			return noClaims, true
		}
		return v.Token, true
	case "lookup":
		return (*lookupObject)(v), true
	case "item":
		return v.item, true
	case "params":
		if v.params == nil {
			return noClaims, true // A message may leave them out.
		}
		return v.params, true
	case "server":
		return v.Rule.MCP.Resource, true
	case "decision":
		return v.decision, v.decision != nil
	case "search":
		return v.search, v.search != nil
	}
	return nil, false
}

func (r *requestObject) Field(name string) (any, bool, error) {
	switch {
	case r.current == nil:
	case name == "route":
		return r.current.route, true, nil
	case name == "path_params":
		return (*pathParams)(r), true, nil
	case name == "method":
		return r.method, true, nil
	}
	return r.view.Field(name)
}

// Whole fails: all of a request would take in its credentials and its body.
func (*requestObject) Whole() (map[string]any, error) {
	return nil, errors.New("request cannot be read whole; name one of its fields")
}

func (p *pathParams) Field(name string) (any, bool, error) {
	path, leniency := (*Match)(p).pathFor(p.current.pattern), p.rules.leniency()
	if !p.current.pattern.Matches(path, leniency) {
		leniency = p.rules.suspectedLeniency() // for the condition of a rule that nearly matches
	}
	value, found := p.current.pattern.Parameter(path, leniency, name)
	if !found {
		return nil, false, nil
	}
	return value, true, p.view.CheckPathParam(name, value)
}

func (p *pathParams) Whole() (map[string]any, error) {
	all := map[string]any{}
	for _, name := range p.current.pattern.Names() {
		value, _, err := p.Field(name)
		if err != nil {
			return nil, err
		}
		all[name] = value
	}
	return all, nil
}
