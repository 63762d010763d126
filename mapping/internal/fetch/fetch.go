// Package fetch compiles one lookup of a rules file, and makes the HTTP request
// that it stands for. It sends nothing.
package fetch

import (
	"cmp"
	"fmt"
	"net/http"
	"slices"
	"time"

	"github.com/authzen-pep/authzen-pep/config"
	"github.com/authzen-pep/authzen-pep/internal/lib/canon"
	"github.com/authzen-pep/authzen-pep/internal/rules/expr"
	"github.com/authzen-pep/authzen-pep/internal/rules/keyfile"
	"github.com/authzen-pep/authzen-pep/pep"
)

// The limits on what a request can make a lookup send.
const (
	maxURL     = 8 << 10
	maxHeaders = 32 << 10
	maxBody    = 4 << 20
)

// Template is a compiled lookup.
type Template struct {
	Name   string
	CAFile string
	// TTL is negative if the lookup states none.
	TTL time.Duration
	// Reads lists what its expressions read.
	Reads [][]string
	// Source is the lookup as JSON, without its lifetime and its files.
	Source string

	address address
	headers headers
	isForm  bool
	form    []field
	body    *expr.Template
}

// Request is what a lookup sends for one request.
type Request struct {
	Method, URL, Body string
	Headers           pep.Headers
}

// Compile compiles the lookup at n.
func Compile(scope *expr.Scope, name string, n config.Node) *Template {
	n.Required().Keys("url", "path_params", "query", "form", "body", "headers", "cookies", "token_file", "token_header", "ca_file", "ttl")
	t := &Template{
		Name: name, TTL: n.Get("ttl").Duration(-1), address: compileAddress(scope, n), headers: compileHeaders(scope, n),
		isForm: n.Get("form").Exists(), form: compileFields(scope, n.Get("form")), body: scope.Template(n.Get("body")),
	}
	if t.isForm && t.body != nil {
		n.Get("body").Errorf("a lookup sends either form or body, not both")
	}
	t.CAFile = keyfile.CA(n)
	t.Reads = slices.Concat(t.headers.reads(), t.body.Reads())
	for _, f := range slices.Concat(t.address.values, t.address.query, t.form, t.headers.fields) {
		t.Reads = append(t.Reads, f.value.Reads()...)
	}
	source, _ := n.Value().(map[string]any)
	for _, key := range []string{"ttl", "token_file", "ca_file"} {
		delete(source, key)
	}
	text, _ := canon.Append(nil, source) // A file's texts are valid UTF-8.
	t.Source = string(text)
	return t
}

// Fill makes the request. sent holds the caller's headers.
func (t *Template) Fill(variables expr.Variables, sent pep.Headers) (r Request, _ error) {
	url, err := t.address.append(make([]byte, 0, 256), variables)
	if err != nil {
		return r, err
	}
	r.Method, r.URL = http.MethodGet, string(url)
	if r.Headers, err = t.headers.fill(variables, sent); err != nil {
		return r, err
	}
	if err := t.addBody(&r, variables); err != nil {
		return r, err
	}
	headers := 0
	for _, h := range r.Headers {
		headers += len(h.Name) + len(h.Value)
	}
	return r, cmp.Or(t.checkSize("URL", len(r.URL), maxURL), t.checkSize("headers", headers, maxHeaders), t.checkSize("body", len(r.Body), maxBody))
}

func (t *Template) addBody(r *Request, variables expr.Variables) (err error) {
	var body []byte
	var kind string
	switch {
	case t.isForm:
		kind = "application/x-www-form-urlencoded"
		body, err = appendFields(nil, 0, t.form, variables)
	case t.body != nil:
		kind = "application/json"
		body, err = t.body.AppendJSON(nil, variables)
	default:
		return nil
	}
	if meter, ok := variables.(expr.Meter); ok && err == nil {
		err = meter.Spend(len(body))
	}
	r.Method, r.Body = http.MethodPost, string(body)
	if r.Headers.Get("content-type") == "" {
		r.Headers = append(r.Headers, pep.Header{Name: "content-type", Value: kind})
	}
	return err
}

func (t *Template) checkSize(part string, size, most int) error {
	if size <= most {
		return nil
	}
	return &pep.Refusal{
		Code: pep.TooLarge, Detail: "The request has a value that is too long to be looked up.",
		Cause: fmt.Errorf("the %s of the lookup %q would take more than %d KiB", part, t.Name, most>>10),
	}
}
