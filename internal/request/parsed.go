package request

import (
	"github.com/authzen-pep/authzen-pep/internal/request/document"
	"github.com/authzen-pep/authzen-pep/internal/request/field"
	"github.com/authzen-pep/authzen-pep/internal/request/form"
)

// fields is the fields of a query, a form or the cookies.
type fields = field.List[string]

// parsed holds each part of a request that has been parsed, so that none is
// parsed twice.
type parsed struct {
	query, form, cookies          fields
	hasQuery, hasForm, hasCookies bool
	formErr                       error

	mediaType  once[mediaType]
	content    once[[]byte]
	xml        once[*document.Element]
	body, soap once[any]
	metadata   once[map[string]any]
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

func (v *View) cache() *parsed {
	if v.parsed == nil {
		v.parsed = &parsed{}
	}
	return v.parsed
}

func (v *View) query() *fields {
	p := v.cache()
	if !p.hasQuery {
		p.query.Fields, p.hasQuery = form.Query(v.rawQuery), true
	}
	return &p.query
}

func (v *View) cookies() *fields {
	p := v.cache()
	if !p.hasCookies {
		p.cookies.Fields, p.hasCookies = appendCookies(nil, v.request.Headers), true
	}
	return &p.cookies
}
