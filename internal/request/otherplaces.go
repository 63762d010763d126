package request

import (
	"fmt"
	"slices"
	"strings"

	"github.com/authzen-pep/authzen-pep/internal/request/field"
	"github.com/authzen-pep/authzen-pep/internal/request/form"
	"github.com/authzen-pep/authzen-pep/pep"
)

// A rule reads a name from one place, but many apps look for it in several. What
// the other places hold under that name must then say the same.

// otherPlaces returns the places that the app might prefer to those that are read.
func (p parameters) otherPlaces() places {
	if p.view.settings.SeparateQuery {
		return 0
	}
	if p.own&inQuery == 0 {
		return inQuery
	}
	return (inForm | inJSON) &^ p.own
}

// checkOtherPlaces refuses a name for which the app may find another value than these.
func (p parameters) checkOtherPlaces(name string, values ...any) error {
	v, r := p.view, p.reader()
	lists, err := v.sources(make([]*fields, 0, 3), p.otherPlaces(), name)
	if err != nil {
		return err
	}
	for _, list := range lists {
		if !r.agrees(list, name, values) {
			return p.inOtherPlace(name, len(values) > 0)
		}
	}
	if len(values) == 0 && v.hasNameless(p.own|p.otherPlaces()) {
		return r.kind.Ambiguous(name, "is missing, and the app may take a value without a name for it")
	}
	if v.settings.SeparateQuery && p.own&inJSON == 0 {
		return nil
	}
	if v.settings.Framework.FromCookies {
		if cookie, found, err := (cookiesObject{v}).Field(name); err != nil || found && !slices.Contains(values, cookie) {
			return r.kind.Ambiguous(name, "came as a cookie too, which the app may take for a parameter")
		}
	}
	if len(values) == 0 && v.hasBoundHeader(name) {
		return r.kind.Ambiguous(name, "came as a header, which the app may take for a parameter")
	}
	if len(values) > 0 && v.settings.Framework.ShallowMerge {
		return p.checkNested(name)
	}
	return nil
}

// hasNameless reports whether these places have a value that the framework gives to
// any parameter that is missing.
func (v *View) hasNameless(in places) bool {
	if !v.settings.Framework.Nameless {
		return false
	}
	lists, _ := v.sources(nil, in, "") // They have been read.
	return slices.ContainsFunc(lists, func(list *fields) bool {
		return slices.ContainsFunc(list.Fields, func(f form.Field) bool { return field.ListName(f.Name) == "" })
	})
}

// agrees reports whether all that a list has under the name is among the values.
func (r reader) agrees(list *fields, name string, values []any) bool {
	var known map[any]bool
	for f := range list.Alike(name) {
		if known == nil {
			known = make(map[any]bool, len(values))
			for _, value := range values {
				known[value] = true
			}
		}
		if f.Flaw == field.Null && len(values) == 0 {
			continue
		}
		f, err := r.asRead(f, name)
		named := f.Name == name || len(values) > 1 && field.ListName(f.Name) == name
		if err != nil || !named || f.Flaw != 0 && !f.Flaw.MayBeMissed() || !known[f.Value] || r.params.JoinsSources {
			return false
		}
	}
	return true
}

// checkNested refuses a[b] from one place if another has a without it.
func (p parameters) checkNested(name string) error {
	parent, _, nested := strings.Cut(name, "[")
	if !nested {
		return nil
	}
	has := func(place places, name string) bool {
		lists, err := p.view.sources(nil, place, name)
		return err != nil || slices.ContainsFunc(lists, func(list *fields) bool { return list.Has(name) })
	}
	for place := inQuery; place <= inJSON; place <<= 1 {
		if (p.own|p.otherPlaces())&place != 0 && !has(place, name) && has(place, parent) {
			return p.reader().kind.Ambiguous(parent, "is in both the query and the body, and the app keeps only one of the two")
		}
	}
	return nil
}

// inOtherPlace refuses a name that the query and the body do not give alike.
func (p parameters) inOtherPlace(name string, inBoth bool) error {
	read, other := "query", "body"
	if p.own&inQuery == 0 {
		read, other = other, read
	} else if p.view.suffixFields(name) != nil {
		other = "body or the path's suffix"
	}
	detail := fmt.Sprintf("The parameter %.64q is read from the %s, but the %s gives it otherwise, and many apps look there too.", name, read, other)
	var remedy string
	if inBoth {
		remedy = p.view.settings.remedy("query_and_form", "separate", "the app keeps the two apart, as Django and Express do")
	} else if _, _, err := (parameterLists{parameters{p.view, anywhere}}).Field(name); err == nil {
		remedy = "reading it from params, as in match.params or request.params, would allow it"
	}
	return refuseWithRemedy(pep.AmbiguousRequest, detail, remedy)
}

// CheckPathParam refuses a parameter of the path that the framework would replace
// with a field of the form.
func (v *View) CheckPathParam(name, value string) error {
	f := &v.settings.Framework
	if !v.settings.FormReplacesPath() {
		return nil
	}
	list, err := v.form()
	if err == nil && !(reader{parameterKind, &f.Params}).agrees(list, name, []any{value}) {
		err = parameterKind.Ambiguous(name, "is read from the path, but the form gives it otherwise, and the app lets the form win")
	}
	return err
}
