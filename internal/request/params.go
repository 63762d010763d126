package request

import (
	"github.com/authzen-pep/authzen-pep/internal/request/field"
)

const (
	parameterKind field.Kind = "parameter"
	bodyKind      field.Kind = "body field"
)

// places is a set of the parts of a request that hold parameters.
type places uint8

const (
	inQuery places = 1 << iota
	inForm
	// inJSON is what else the framework merges into the parameters: a JSON body, and
	// the suffix of the path.
	inJSON

	anywhere = inQuery | inForm | inJSON
)

// sources appends the fields of each of these places that has any. Of JSON it takes
// only those that bear on the name, unless that is empty.
func (v *View) sources(lists []*fields, in places, name string) (_ []*fields, err error) {
	for place := inQuery; place <= inJSON; place <<= 1 {
		var list *fields
		switch in & place { //nolint:exhaustive // This is one place at most.
		case inQuery:
			list, err = v.query()
		case inForm:
			list, err = v.form()
		case inJSON:
			list, err = v.mergedFields(name)
		}
		if err != nil {
			return nil, err
		}
		if list != nil && len(list.Fields) > 0 {
			lists = append(lists, list)
		}
	}
	if suffix := v.suffixFields(name); suffix != nil && in&inJSON != 0 {
		lists = append(lists, suffix)
	}
	return lists, v.checkBodyHeaders()
}

// parameters is request.query, request.params, or request.body where that is a form.
type parameters struct {
	view *View
	own  places
}

func (p parameters) reader() reader {
	kind := parameterKind
	if p.own&inQuery == 0 {
		kind = bodyKind
	}
	return reader{kind, &p.view.settings.Framework.Params}
}

func (p parameters) Field(name string) (any, bool, error) {
	lists, err := p.view.sources(make([]*fields, 0, 3), p.own, name)
	if err != nil {
		return nil, false, err
	}
	value, found, err := p.reader().single(name, lists...)
	if err != nil {
		return nil, false, err
	}
	if !found {
		return nil, false, p.checkOtherPlaces(name)
	}
	if err := p.checkOtherPlaces(name, value); err != nil {
		return nil, false, err
	}
	return value, true, nil
}

func (p parameters) Whole() (map[string]any, error) { return p.whole(reader.whole) }

func (p parameters) whole(read func(reader, ...*fields) (map[string]any, error)) (map[string]any, error) {
	lists, err := p.view.sources(nil, p.own, "")
	if err != nil {
		return nil, err
	}
	object, err := read(p.reader(), lists...)
	if err != nil {
		return nil, err
	}
	if _, err := p.view.sources(nil, p.otherPlaces()&^inJSON, ""); err != nil {
		return nil, err
	}
	for name, value := range object {
		values, isList := value.([]any)
		if !isList {
			values = []any{value}
		}
		if err := p.checkOtherPlaces(name, values...); err != nil {
			return nil, err
		}
	}
	return object, nil
}

// parameterLists is request.query_all or request.params_all.
type parameterLists struct{ parameters }

func (p parameterLists) Field(name string) (any, bool, error) {
	lists, err := p.view.sources(make([]*fields, 0, 3), p.own, name)
	if err != nil {
		return nil, false, err
	}
	values, err := p.reader().all(name, lists...)
	if err != nil {
		return nil, false, err
	}
	if err := p.checkOtherPlaces(name, values...); err != nil {
		return nil, false, err
	}
	return values, len(values) > 0, nil
}

func (p parameterLists) Whole() (map[string]any, error) { return p.whole(reader.wholeLists) }
