package fetch

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"golang.org/x/net/http/httpguts"

	"github.com/authzen-pep/authzen-pep/config"
	"github.com/authzen-pep/authzen-pep/internal/lib/watched"
	"github.com/authzen-pep/authzen-pep/internal/request"
	"github.com/authzen-pep/authzen-pep/internal/rules/expr"
	"github.com/authzen-pep/authzen-pep/internal/rules/keyfile"
	"github.com/authzen-pep/authzen-pep/mapping/internal/header"
	"github.com/authzen-pep/authzen-pep/pep"
)

// headers makes those of a call.
type headers struct {
	fields []field
	// copied and cookies name what is sent on as the caller sent it.
	copied, cookies []string

	token                    *watched.Value[string]
	tokenHeader, tokenScheme string
}

// compileHeaders reads the keys headers, cookies, token_file and token_header.
func compileHeaders(scope *expr.Scope, n config.Node) headers {
	var h headers
	var names []string
	claim := func(at config.Node, name string) string {
		if slices.Contains(names, name) {
			at.Errorf("the lookup would send the header %s twice", name)
		}
		names = append(names, name)
		return name
	}
	if list := n.Get("headers"); list.IsList() {
		for _, item := range list.Items() {
			h.copied = append(h.copied, claim(item, header.ChangeableName(item)))
		}
	} else {
		for key, value := range list.Entries() {
			h.fields = append(h.fields, field{claim(key, header.ChangeableName(key)), scope.Template(value)})
		}
	}
	for _, item := range n.Get("cookies").Items() {
		if !httpguts.ValidHeaderFieldName(item.Text()) || strings.Contains(item.Text(), "*") {
			item.Errorf("%q is not the whole name of a cookie", item.Text())
		}
		h.cookies = append(h.cookies, item.Text())
	}
	if h.cookies != nil {
		claim(n.Get("cookies"), "cookie")
	}

	file, name := n.Get("token_file"), n.Get("token_header")
	h.tokenHeader, h.tokenScheme = "authorization", "Bearer "
	if name.Exists() {
		h.tokenHeader, h.tokenScheme = header.ChangeableName(name), ""
		file.Required()
	}
	if h.token = keyfile.Text(n, "token_file", nil); h.token != nil {
		claim(file, h.tokenHeader)
		if err := header.CheckValue(h.token.Get()); err != nil {
			file.Errorf("token_file: %v", err)
		}
	}
	return h
}

func (h *headers) reads() (reads [][]string) {
	for _, name := range h.copied {
		reads = append(reads, []string{"request", "headers", name})
	}
	if h.cookies != nil {
		reads = append(reads, []string{"request", "headers", "cookie"})
	}
	return reads
}

func (h *headers) fill(variables expr.Variables, sent pep.Headers) (list pep.Headers, err error) {
	for _, f := range h.fields {
		value, found, err := f.text(variables)
		if err != nil {
			return nil, err
		}
		if found {
			list = append(list, pep.Header{Name: f.name, Value: value})
		}
	}
	for _, name := range h.copied {
		if value, lines := sent.Lookup(name); lines > 0 {
			list = append(list, pep.Header{Name: name, Value: value})
		}
	}
	cookies, err := request.SelectCookies(sent, h.cookies)
	if err != nil {
		return nil, err
	}
	if cookies != "" {
		list = append(list, pep.Header{Name: "cookie", Value: cookies})
	}
	if h.token != nil {
		list = append(list, pep.Header{Name: h.tokenHeader, Value: h.tokenScheme + h.token.Get()})
	}
	for _, line := range list {
		if invalid := header.CheckValue(line.Value); invalid != nil {
			err = cmp.Or(err, fmt.Errorf("%s: %w", line.Name, invalid))
		}
	}
	return list, err
}
