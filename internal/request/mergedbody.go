package request

import (
	"fmt"

	"github.com/authzen-pep/authzen-pep/internal/lib/canon"
	"github.com/authzen-pep/authzen-pep/internal/request/document"
	"github.com/authzen-pep/authzen-pep/pep"
)

// jsonBody is request.body, where that is JSON.
func (v *View) jsonBody(content []byte, media mediaType) (any, error) {
	value, err := v.parseJSON(content, media)
	if err != nil || !v.mayMergeJSON() {
		return value, err
	}
	object, isObject := value.(*document.Object)
	switch {
	case !isObject:
		return v.cleaned("", value)
	case !v.isPlainJSON(content, media):
		return nil, refuse(pep.AmbiguousRequest, "The app may take this JSON for empty; send it as plain UTF-8, without compression or a byte order mark.")
	}
	return &mergedObject{view: v, object: object, top: true}, nil
}

// mergedObject is an object in a JSON body that the framework merges. The query
// must not contradict its top level, and its texts are trimmed like parameters.
type mergedObject struct {
	view   *View
	object *document.Object
	top    bool
	// members holds those that have been read, so that a long list is cleaned once.
	members map[string]any
}

func (o *mergedObject) Field(name string) (any, bool, error) {
	if value, read := o.members[name]; read {
		return value, true, nil
	}
	value, found, err := o.object.Field(name)
	if err == nil {
		value, err = o.member(name, value)
	}
	if err != nil || !found {
		return nil, false, err
	}
	if o.members == nil {
		o.members = map[string]any{}
	}
	o.members[name] = value
	return value, true, nil
}

func (o *mergedObject) Whole() (map[string]any, error) {
	whole, err := o.object.Whole()
	for name, value := range whole {
		if whole[name], err = o.member(name, value); err != nil {
			break
		}
	}
	return whole, err
}

func (o *mergedObject) member(name string, value any) (any, error) {
	value, err := o.view.cleaned(name, value)
	if err != nil || !o.top {
		return value, err
	}
	var texts []any
	switch value.(type) {
	case string, bool, canon.Number:
		texts = append(texts, fmt.Sprint(value))
	}
	return value, parameters{o.view, inJSON}.checkOtherPlaces(name, texts...)
}

// cleaned trims the texts in a JSON value, if the framework does.
func (v *View) cleaned(name string, value any) (_ any, err error) {
	if !v.settings.Framework.Trims {
		return value, nil
	}
	switch value := value.(type) {
	case string:
		return trim(bodyKind, name, value)
	case *document.Object:
		return &mergedObject{view: v, object: value}, nil
	case []any:
		list := make([]any, len(value))
		for i := 0; i < len(value) && err == nil; i++ {
			list[i], err = v.cleaned(name, value[i])
		}
		return list, err
	case map[string]any: // It comes from Whole, so nothing else holds it.
		for member := range value {
			if value[member], err = v.cleaned(member, value[member]); err != nil {
				break
			}
		}
	}
	return value, err
}
