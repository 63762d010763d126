package request

import (
	"fmt"
	"slices"
	"strings"

	"github.com/authzen-pep/authzen-pep/internal/request/field"
	"github.com/authzen-pep/authzen-pep/pep"
)

const (
	parameterKind field.Kind = "parameter"
	bodyKind      field.Kind = "body field"
)

// queryObject is request.query.
type queryObject struct{ view *View }

func (o queryObject) Field(name string) (any, bool, error) {
	value, found, err := single(parameterKind, name, o.view.query())
	if err != nil {
		return nil, false, err
	}
	competing, err := o.view.competingForm()
	if err != nil {
		return nil, false, err
	}
	for f := range competing.Alike(name) {
		if f.Name != name || f.Flaw != 0 || value != f.Value {
			return nil, false, inFormToo(name)
		}
	}
	return value, found, nil
}

func (o queryObject) Whole() (map[string]any, error) {
	query, err := whole(parameterKind, o.view.query())
	if err != nil {
		return nil, err
	}
	competing, err := o.view.competingForm()
	if err != nil {
		return nil, err
	}
	for _, f := range competing.Fields {
		if value, found := query[f.Name]; found && value != f.Value {
			return nil, inFormToo(f.Name)
		}
	}
	return query, nil
}

// queryAllObject is request.query_all.
type queryAllObject struct{ view *View }

func (o queryAllObject) Field(name string) (any, bool, error) {
	values, err := all(name, o.view.query())
	if err != nil {
		return nil, false, err
	}
	competing, err := o.view.competingForm()
	if err != nil {
		return nil, false, err
	}
	if others, err := all(name, competing); err != nil || !within(others, values) {
		return nil, false, inFormToo(name)
	}
	return values, len(values) > 0, nil
}

func (o queryAllObject) Whole() (map[string]any, error) {
	query, err := wholeLists(o.view.query())
	if err != nil {
		return nil, err
	}
	competing, err := o.view.competingForm()
	if err != nil {
		return nil, err
	}
	others := map[string][]any{}
	for _, f := range competing.Fields {
		if name := field.ListName(f.Name); query[name] != nil {
			others[name] = append(others[name], f.Value)
		}
	}
	for name := range others {
		if values, _ := query[name].([]any); !within(others[name], values) {
			return nil, inFormToo(name)
		}
	}
	return query, nil
}

// competingForm returns the form fields that the app might prefer to those of the query.
func (v *View) competingForm() (*fields, error) {
	if v.settings.SeparateQuery {
		return &fields{}, nil
	}
	return v.form()
}

func inFormToo(name string) error {
	return refuseWithRemedy(pep.AmbiguousRequest,
		fmt.Sprintf("The parameter %.64q is read from the query, but the form body gives it otherwise, and many apps let the body win.", name),
		"app.query_and_form: separate would allow it")
}

// within reports whether each of some is among values.
func within(some, values []any) bool {
	if len(some) == 0 {
		return true
	}
	known := make(map[any]bool, len(values))
	for _, value := range values {
		known[value] = true
	}
	return !slices.ContainsFunc(some, func(value any) bool { return !known[value] })
}

// paramsObject is request.params.
type paramsObject struct{ view *View }

func (o paramsObject) Field(name string) (any, bool, error) {
	body, err := o.view.form()
	if err != nil {
		return nil, false, err
	}
	return single(parameterKind, name, o.view.query(), body)
}

func (o paramsObject) Whole() (map[string]any, error) {
	body, err := o.view.form()
	if err != nil {
		return nil, err
	}
	return whole(parameterKind, o.view.query(), body)
}

// paramsAllObject is request.params_all.
type paramsAllObject struct{ view *View }

func (o paramsAllObject) Field(name string) (any, bool, error) {
	body, err := o.view.form()
	if err != nil {
		return nil, false, err
	}
	values, err := all(name, o.view.query(), body)
	return values, len(values) > 0, err
}

func (o paramsAllObject) Whole() (map[string]any, error) {
	body, err := o.view.form()
	if err != nil {
		return nil, err
	}
	return wholeLists(o.view.query(), body)
}

// formObject is request.body, where that is a form.
type formObject struct{ fields *fields }

func (o formObject) Field(name string) (any, bool, error) { return single(bodyKind, name, o.fields) }

func (o formObject) Whole() (map[string]any, error) { return whole(bodyKind, o.fields) }

// What LoggedParams keeps of each name, and how far it decompresses a body.
const (
	maxLoggedValues = 16
	maxLoggedLength = 256
	maxLoggedBody   = 1 << 20
)

// LoggedParams returns the values that the query and any readable form have for
// these names, or nil. It keeps the first 16 of each, and 256 bytes of those.
func LoggedParams(r *pep.Request, names []string) map[string][]string {
	v := View{request: r, settings: &Settings{MaxBody: max(maxLoggedBody, int64(len(r.Body)))}}
	_, v.rawQuery, _ = strings.Cut(r.Target, "?")
	sent := v.query().Fields
	if body, err := v.form(); err == nil {
		sent = append(sent, body.Fields...)
	}
	var logged map[string][]string
	for _, f := range sent {
		name := f.Name
		if !slices.Contains(names, name) {
			name = field.ListName(name)
		}
		if !slices.Contains(names, name) || !seenByAll(f) || len(logged[name]) == maxLoggedValues {
			continue
		}
		if logged == nil {
			logged = map[string][]string{}
		}
		logged[name] = append(logged[name], strings.ToValidUTF8(f.Value[:min(len(f.Value), maxLoggedLength)], "\ufffd"))
	}
	return logged
}
