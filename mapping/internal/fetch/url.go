package fetch

import (
	"errors"
	"fmt"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"github.com/authzen-pep/authzen-pep/config"
	"github.com/authzen-pep/authzen-pep/internal/lib/outbound"
	"github.com/authzen-pep/authzen-pep/internal/rules/expr"
)

var (
	placeholder = regexp.MustCompile(`\{(\w+)\}`)
	// urlParts splits a URL into its origin, its path and its query.
	urlParts = regexp.MustCompile(`^([^/?]*//[^/?]*)([^?]*)(?:\?(.*))?$`)
	// unescaped finds what a URL cannot hold. With any of it in a path, net/url would
	// escape the whole path anew, and leave a value's ";" bare.
	unescaped = regexp.MustCompile("[^!-~]|[\"<>^`|]")
)

// address makes the URL of a call.
type address struct {
	// literals has the text around the values of the path, and so one item more than values.
	literals []string
	values   []field
	// fixedQuery is the query that the URL itself has.
	fixedQuery string
	query      []field
}

// field is a template with the name under which its value is sent.
type field struct {
	name  string
	value *expr.Template
}

func compileFields(scope *expr.Scope, n config.Node) (fields []field) {
	for name, value := range n.Entries() {
		if value.IsMap() || value.IsList() {
			value.Errorf("%s must be one value, or an expression that gives one", name.Text())
		}
		fields = append(fields, field{name.Text(), scope.Template(value)})
	}
	return fields
}

// compileAddress reads the keys url, path_params and query.
func compileAddress(scope *expr.Scope, n config.Node) address {
	a, at := address{query: compileFields(scope, n.Get("query"))}, n.Get("url")
	params, text := compileFields(scope, n.Get("path_params")), at.Required().Text()
	if text == "" {
		return a
	}
	parts := urlParts.FindStringSubmatch(text)
	u, err := outbound.ParseURL(text)
	switch {
	case expr.IsExpression(at) || parts != nil && strings.ContainsAny(parts[1], "{}"):
		at.Errorf("the scheme and the host of url are literal; put {name} in its path, and give the value in path_params")
		return a
	case errors.Is(err, outbound.ErrUserinfo):
		at.Errorf("url cannot hold a user or a password; use token_file")
		return a
	case err != nil || parts == nil || strings.ContainsAny(text, `#\ `):
		at.Errorf("url must be an http or https URL without a fragment, a space or a backslash")
		return a
	case strings.ContainsAny(placeholder.ReplaceAllString(parts[2], "")+parts[3], "{}"):
		at.Errorf("url can have {name} only in its path; give the values of the query in query")
		return a
	}
	a.fixedQuery = unescaped.ReplaceAllStringFunc(parts[3], escape)
	a.literals = placeholder.Split(parts[1]+unescaped.ReplaceAllStringFunc(parts[2], escape), -1)
	for _, found := range placeholder.FindAllStringSubmatch(parts[2], -1) {
		i := slices.IndexFunc(params, func(f field) bool { return f.name == found[1] })
		if i < 0 {
			at.Errorf("url has %s, which path_params must give", found[0])
			continue
		}
		a.values = append(a.values, params[i])
	}
	for name := range n.Get("path_params").Entries() {
		if !strings.Contains(parts[2], "{"+name.Text()+"}") {
			name.Errorf("the path of url has no {%s}", name.Text())
		}
	}
	for name := range n.Get("query").Entries() {
		if u.Query().Has(name.Text()) {
			name.Errorf("url has the parameter %s already", name.Text())
		}
	}
	return a
}

func (a *address) append(dst []byte, variables expr.Variables) ([]byte, error) {
	dst = append(dst, a.literals[0]...)
	for i, f := range a.values {
		value, err := f.value.Name(variables)
		if err == nil {
			err = checkSegment(value)
		}
		if err != nil {
			return nil, fmt.Errorf("path_params.%s: %w", f.name, err)
		}
		dst = append(append(dst, escape(value)...), a.literals[i+1]...)
	}
	path := len(dst)
	dst, err := appendFields(append(append(dst, '?'), a.fixedQuery...), path+1, a.query, variables)
	if len(dst) == path+1 {
		dst = dst[:path]
	}
	return dst, err
}

// checkSegment refuses what a server may take for another place in the path, even
// if it is escaped. Java's servers drop all that follows a semicolon.
func checkSegment(value string) error {
	name, _, _ := strings.Cut(value, ";")
	if name == "" || name == "." || name == ".." || strings.ContainsAny(value, `/\`) {
		return errors.New(`a value in a path cannot be absent, empty, "." or "..", nor have a slash or a backslash`)
	}
	return nil
}

// escape leaves only the characters that mean nothing in any part of a URL.
func escape(value string) string { return strings.ReplaceAll(url.QueryEscape(value), "+", "%20") }

// appendFields adds to the query or form that begins at dst[start]. It leaves out a field whose value is null.
func appendFields(dst []byte, start int, fields []field, variables expr.Variables) ([]byte, error) {
	for _, f := range fields {
		value, found, err := f.text(variables)
		if err != nil {
			return nil, err
		}
		if !found {
			continue
		}
		if len(dst) > start {
			dst = append(dst, '&')
		}
		dst = append(append(append(dst, escape(f.name)...), '='), escape(value)...)
	}
	return dst, nil
}

// text refuses a list or a map, of which the service and the app might read different parts.
func (f field) text(variables expr.Variables) (_ string, found bool, _ error) {
	value, err := f.value.Value(variables)
	if err != nil {
		return "", false, fmt.Errorf("%s: %w", f.name, err)
	}
	switch value := value.(type) {
	case nil:
		return "", false, nil
	case string:
		return value, true, nil
	case []any, map[string]any:
		return "", false, fmt.Errorf("%s: %v gives a list or a map, not one value", f.name, f.value.Skeleton())
	}
	return fmt.Sprint(value), true, nil
}
