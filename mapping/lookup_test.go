package mapping_test

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/authzen-pep/authzen-pep/config"
	"github.com/authzen-pep/authzen-pep/mapping"
	"github.com/authzen-pep/authzen-pep/pep"
)

// withLookups compiles a rule that has these lookups, and a requirement.
func withLookups(t *testing.T, lookups, requirement string) (*mapping.Rules, error) {
	t.Helper()
	file, err := config.Parse("rules.yaml", fmt.Appendf(nil, "version: 1\nrules: [{match: {path: /a}, access: public, lookup: {%s}, require: [%q]}]", lookups, requirement))
	if err != nil {
		t.Fatal(err)
	}
	return mapping.Compile(file, mapping.Options{})
}

func TestABadLookupIsNamedAtLoad(t *testing.T) {
	var chain []string
	for i := range 20 {
		chain = append(chain, fmt.Sprintf(`l%d: {url: "http://s/", query: {q: $lookup.l%d.id}}`, i, i+1))
	}
	for lookups, want := range map[string]string{
		`a: {ttl: 1s}`:                                           "url is required",
		`a: {url: "ftp://s/"}`:                                   "must be an http or https URL",
		`a: {url: "http://s/#x"}`:                                "without a fragment",
		`a: {url: "http://u:p@s/"}`:                              "use token_file",
		`a: {url: $request.query.url}`:                           "are literal",
		`a: {url: "http://{h}/", path_params: {h: x}}`:           "are literal",
		`a: {url: "http://s{h}", path_params: {h: x}}`:           "are literal",
		`a: {url: "http://s/?q={h}", path_params: {h: x}}`:       "only in its path",
		`a: {url: "http://s/{id}"}`:                              "which path_params must give",
		`a: {url: "http://s/", path_params: {id: x}}`:            "has no {id}",
		`a: {url: "http://s/?q=1", query: {q: x}}`:               "has the parameter q already",
		`a: {url: "http://s/", query: {q: [x]}}`:                 "must be one value",
		`a: {url: "http://s/", form: {q: x}, body: {}}`:          "not both",
		`a: {url: "http://s/", headers: [host]}`:                 "belongs to the proxy",
		`a: {url: "http://s/", headers: [cookie], cookies: [a]}`: "the header cookie twice",
		`a: {url: "http://s/", cookies: ["a*"]}`:                 "the whole name of a cookie",
		`a: {url: "http://s/", token_file: absent}`:              "token_file: open",
		`a: {url: "http://s/", token_header: x-key}`:             "token_file is required",
		`a: {url: "http://s/", ca_file: absent}`:                 "ca_file:",
		`a: {url: "http://s/", query: {q: $params.id}}`:          "only a rule with mcp",
		`a: {url: "http://s/", query: {q: $size(lookup)}}`:       "cannot be read whole",
		`aa: {url: "http://s/"}`:                                 "reads lookup.a, which neither it nor defaults has",
		`a: {url: "http://s/", query: {q: $lookup.b.id}}, b: {url: "http://s/", query: {q: $lookup.a.id}}`: "a reads b reads a",
		`a: {url: "http://s/", query: {q: $lookup.l0.id}}, ` + strings.Join(chain, ", "):                   "more than 16 lookups",
	} {
		if _, err := withLookups(t, lookups, "lookup.a.ok"); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.80s: got %v; want %q", lookups, err, want)
		}
	}
}

func TestAStrangersListOfToolsHasItsLookups(t *testing.T) {
	rules := compile(t, `
rules:
- match: {path: /mcp}
  anonymous: true
  lookup: {plan: {url: "http://s/plan", query: {user: $token.?sub}}}
  mcp:
    resource: https://app.test/mcp
    authorization_servers: [https://idp.test]
    tools: {export: {evaluation: {context: {plan: $lookup.plan}}}}
`)
	m, err := rules.Match(&pep.Request{
		Method: "POST", Host: "app.test", Target: "/mcp", Headers: pep.Headers{{Name: "content-type", Value: "application/json"}},
		Body: []byte(`{"jsonrpc":"2.0","id":1,"method":"tools/list"}`), BodyState: pep.BodyWhole,
	})
	if err != nil {
		t.Fatal(err)
	}
	m.LookUp = func(*mapping.Lookup) (any, error) { return "free", nil }
	if err := errors.Join(m.ReadMessage(), m.Require()); err != nil {
		t.Fatal(err)
	}
	m.LookUp = nil // No call is made once the app has answered.
	questions, err := m.AppendItemQuestions(nil, "tools", map[string]any{"name": "export"})
	if err != nil || !strings.Contains(fmt.Sprint(questions), `"plan":"free"`) {
		t.Errorf("got %v, %v", questions, err)
	}
}

func TestALibrarysCallerMakesTheLookups(t *testing.T) {
	rules, err := withLookups(t, `a: {url: "http://s/a", query: {q: $request.body.q}, headers: [x-key]}`, "true || lookup.a.ok")
	if err != nil || !rules.All()[0].ReadsBody || !rules.ReadsHeader("x-key") {
		t.Fatalf("the rule does not read what its lookup reads: %v", err)
	}
	if rules, err = withLookups(t, `a: {url: "http://s/a", query: {q: $request.body.q}}`, "lookup.a.ok || true"); err != nil {
		t.Fatal(err)
	}
	answer := func(call *mapping.Lookup) (any, error) {
		if call.URL != "http://s/a?q=1.5" {
			t.Errorf("the URL is %s", call.URL)
		}
		return map[string]any{"ok": true}, nil
	}
	for _, c := range []struct {
		body   string
		lookUp func(*mapping.Lookup) (any, error)
		want   pep.Code
	}{
		{`{"q": 1.5}`, answer, ""},
		{`{"q": [1, 2]}`, answer, pep.MappingError},
		{`{"q": 1.5}`, nil, pep.LookupUnavailable},
		{`{"q": 1.5}`, func(*mapping.Lookup) (any, error) { return nil, errors.New("down") }, pep.LookupUnavailable},
	} {
		m, err := rules.Match(&pep.Request{
			Method: "POST", Host: "app.test", Target: "/a", Body: []byte(c.body), BodyState: pep.BodyWhole,
			Headers: pep.Headers{{Name: "content-type", Value: "application/json"}},
		})
		if err != nil {
			t.Fatal(err)
		}
		m.LookUp = c.lookUp
		var got pep.Code
		if refusal, ok := errors.AsType[*pep.Refusal](m.Require()); ok {
			got = refusal.Code
		}
		if got != c.want {
			t.Errorf("%s: got %q; want %q", c.body, got, c.want)
		}
	}
}
