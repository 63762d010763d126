package request

import (
	"github.com/authzen-pep/authzen-pep/internal/request/document"
	"github.com/authzen-pep/authzen-pep/internal/request/field"
	"github.com/authzen-pep/authzen-pep/internal/request/form"
	"github.com/authzen-pep/authzen-pep/pep"
)

// fields is the fields of a query, a form or the cookies.
type fields = field.List[string]

// parsed holds each part of a request that has been parsed, so that none is
// parsed twice.
type parsed struct {
	query, form, cookies once[fields]
	mediaType            once[mediaType]
	content              once[[]byte]
	xml                  once[document.Element]
	body, soap, json     once[any]
	plainJSON            once[bool]
	jsonFields           once[*fields]
	metadata             once[map[string]any]
}

// once remembers the outcome of a parse.
type once[T any] struct {
	value T
	err   error
	done  bool
}

func (o *once[T]) get(parse func() (T, error)) (T, error) {
	if !o.done {
		o.value, o.err = parse()
		o.done = true
	}
	return o.value, o.err
}

// parseFields returns the list in place, since it builds an index as it is read.
func parseFields(o *once[fields], parse func() ([]form.Field, error)) (*fields, error) {
	if !o.done {
		o.done = true
		o.value.Fields, o.err = parse()
	}
	return &o.value, o.err
}

func (v *View) cache() *parsed {
	if v.parsed == nil {
		v.parsed = &parsed{}
	}
	return v.parsed
}

func (v *View) query() (*fields, error) { return parseFields(&v.cache().query, v.parseQuery) }

func (v *View) parseQuery() ([]form.Field, error) {
	c, err := v.queryCharset()
	if err != nil {
		return nil, err
	}
	list, err := form.Query(v.rawQuery, c)
	if err != nil {
		return nil, refuse(pep.TooLarge, "The query has %v.", err)
	}
	return list, nil
}

func (v *View) cookies() *fields {
	list, _ := parseFields(&v.cache().cookies, func() ([]form.Field, error) { return appendCookies(nil, v.request.Headers), nil })
	return list
}
