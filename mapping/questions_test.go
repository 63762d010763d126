package mapping_test

import (
	"context"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/authzen-pep/authzen-pep/authzen"
	"github.com/authzen-pep/authzen-pep/mapping"
)

const (
	alice    = `{"subject":{"type":"identity","id":"alice"},`
	postJSON = "POST /d/7\ncontent-type: application/json\n\n"
)

// ask returns the questions, one a line, or the code of the refusal. It checks
// that each is the text which the plain encoder gives.
func ask(t testing.TB, m *mapping.Match) string {
	t.Helper()
	questions, err := m.Questions(t.Context())
	if err != nil {
		return codeOf(err)
	}
	lines := make([]string, len(questions))
	for i, q := range questions {
		if plain, err := authzen.ParseQuestion([]byte(q)); err != nil || plain != q {
			t.Errorf("%s is not canonical: %s, %v", q, plain, err)
		}
		lines[i] = string(q)
	}
	return strings.Join(lines, "\n")
}

func oneRule(t testing.TB, keys string) *mapping.Rules {
	t.Helper()
	return compile(t, `rules: [{match: {path: "/d/{id}"}, `+keys+`}]`)
}

func TestQuestions(t *testing.T) {
	resource := func(id string) string {
		return alice + `"action":{"name":"POST"},"resource":{"type":"d","id":"` + id + `"},"context":{}}`
	}
	const (
		byBody = `evaluation: {resource: {type: d, id: $request.body.id}}`
		byItem = `each: $request.body, evaluation: {resource: {type: d, id: $item}}`
		whole  = `evaluation: {context: $request.body}`
	)
	for _, c := range []struct{ keys, request, want string }{
		{``, "GET /d/7", alice + `"action":{"name":"GET"},"resource":{"type":"route","id":"/d/{id}"},"context":{}}`},
		{
			`evaluation: {action: {name: r, properties: {p: "$token.?no"}}, context: {z: $token.roles, a: $$1},
			resource: {id: $request.path_params.id, type: d, properties: {n: 1}}}`, "GET /d/a%22%20b",
			alice + `"action":{"name":"r"},"resource":{"type":"d","id":"a\" b","properties":{"n":1}},"context":{"a":"$1","z":["editor"]}}`,
		},
		{`evaluation: {resource: {type: d, id: 007}}`, postJSON + `{`, resource("007")},
		{`evaluation: {resource: $request.body}`, postJSON + `{"type":"d","id":5,"other":1}`, resource("5")},
		{byBody, postJSON + `{"id":9007199254740993}`, resource("9007199254740993")},
		{byBody, postJSON + `{"id":1.5}`, "mapping_error"},
		{byBody, postJSON + `{"id":""}`, "mapping_error"},
		{byBody, postJSON + `{"id":null}`, "mapping_error"},
		{byBody, postJSON + `{"id":["a"]}`, "mapping_error"},
		{byBody, postJSON + `{}`, "mapping_error"},
		{byBody, postJSON + `{"id":`, "bad_request"},
		{byBody, postJSON + `{"id":"a","ID":"b"}`, "ambiguous_request"},
		{`evaluation: {resource: {type: d, id: $request.headers.x}}`, "GET /d/7\nx: \xe9", "bad_request"},
		{byItem, postJSON + `["a",2]`, resource("a") + "\n" + resource("2")},
		{byItem, postJSON + `[]`, "mapping_error"},
		{byItem, postJSON + `["a",null]`, "mapping_error"},
		{byItem, postJSON + `{"a":1}`, "mapping_error"},
		{byItem, postJSON + `[` + strings.Repeat(`1,`, 999) + `1]`, strings.Repeat(resource("1")+"\n", 999) + resource("1")},
		{byItem, postJSON + `[` + strings.Repeat(`1,`, 1000) + `1]`, "too_large"},
		{`each: $request.body, evaluation: {resource: {type: d, id: $item.id}}`, postJSON + `[{"id":1,"Id":2}]`, "ambiguous_request"},
		{
			`evaluation: {resource: {type: d, id: a}}, evaluations: [{}, {resource: {type: d, id: b}}]`, postJSON,
			resource("a") + "\n" + resource("b"),
		},
		{whole, postJSON + `[1]`, "mapping_error"},
		{whole, postJSON + `{"n":9007199254740993}`, "mapping_error"},
		{whole, postJSON + `{"a":"` + strings.Repeat("x", 256<<10) + `"}`, "too_large"},
		{whole, postJSON + strings.Repeat(`{"a":`, 64) + `1` + strings.Repeat(`}`, 64), "too_large"},
		{
			`each: $request.body.ids, evaluation: {context: {a: $request.body.a}}`,
			postJSON + `{"ids":[` + strings.Repeat(`1,`, 200) + `1],"a":"` + strings.Repeat("x", 200<<10) + `"}`, "too_large",
		},
	} {
		if got := ask(t, mustMatch(t, oneRule(t, strings.ReplaceAll(c.keys, "\t", " ")), c.request)); got != c.want {
			t.Errorf("%s on %.80q:\n got %.300s\nwant %.300s", c.keys, c.request, got, c.want)
		}
	}
}

func TestARulesMembersReplaceTheDefaultsWhole(t *testing.T) {
	rules := compile(t, `
defaults: {evaluation: {subject: {type: user, id: $token.sub}, action: {name: a, properties: {p: 1}}, context: {c: 1}}}
rules: [{match: {path: /}, evaluation: {action: {name: b}}}]`)
	want := `{"subject":{"type":"user","id":"alice"},"action":{"name":"b"},"resource":{"type":"route","id":"/"},"context":{"c":1}}`
	if got := ask(t, mustMatch(t, rules, "GET /")); got != want {
		t.Errorf("got %s", got)
	}
}

func TestAnonymousCallersAskAsTheirOwnSubject(t *testing.T) {
	for keys, want := range map[string]string{
		`anonymous: true`: `{"subject":{"type":"anonymous","id":"anonymous"},`,
		`anonymous: {type: host, id: $request.host}, evaluation: {context: {r: "$token.?roles"}}`: `{"subject":{"type":"host","id":"app.test"},`,
	} {
		m := mustMatch(t, oneRule(t, keys), "GET /d/7")
		if got := ask(t, m); !strings.HasPrefix(got, alice) || m.Subject() != "alice" {
			t.Errorf("%s with a token asks %s as %q", keys, got, m.Subject())
		}
		m.Token = nil
		if got := ask(t, m); !strings.HasPrefix(got, want) || !strings.Contains(want, `"id":"`+m.Subject()+`"`) {
			t.Errorf("%s without a token asks %s as %q", keys, got, m.Subject())
		}
	}
}

func TestAnIDMayBeAnyValueWhereTheWireAllows(t *testing.T) {
	rules, err := compileWith(`rules: [{match: {path: /}, evaluation: {resource: {type: d, id: {k: $token.sub}}}}]`, mapping.Options{AnyID: true})
	if err != nil {
		t.Fatal(err)
	}
	if got := ask(t, mustMatch(t, rules, "GET /")); !strings.Contains(got, `"id":{"k":"alice"}`) {
		t.Errorf("got %s", got)
	}
}

func TestMappingManyItemsStopsAtTheDeadline(t *testing.T) {
	ctx, cancel := context.WithDeadline(t.Context(), time.Now())
	defer cancel()
	if _, err := mustMatch(t, oneRule(t, `each: [a, b]`), "GET /d/7").Questions(ctx); codeOf(err) != "too_large" {
		t.Errorf("got %v", err)
	}
}

func TestSearchesTakeMissingMembersFromTheRule(t *testing.T) {
	queries, err := mustMatch(t, oneRule(t, `evaluation: {resource: {type: d, id: "7", properties: {p: 1}}}, search: {
  docs: {for: resource, action: {name: read}}, who: {for: subject, subject: {type: user}}, what: {for: action}}`), "GET /d/7").Searches()
	const document = `"resource":{"type":"d","id":"7","properties":{"p":1}},"context":{}}`
	want := map[string]authzen.Query{
		"docs": {For: authzen.Resources, Question: alice + `"action":{"name":"read"},"resource":{"type":"d"},"context":{}}`},
		"who":  {For: authzen.Subjects, Question: `{"subject":{"type":"user"},"action":{"name":"GET"},` + document},
		"what": {For: authzen.Actions, Question: alice + document},
	}
	if err != nil || fmt.Sprint(queries) != fmt.Sprint(want) {
		t.Errorf("got %v, %v", queries, err)
	}
}

func TestRequirements(t *testing.T) {
	rules := compile(t, `
defaults: {require: ["'editor' in token.roles"]}
openapi: [{file: openapi.yaml}]
rules:
- {match: {path: /asked}, anonymous: true, require: ["request.query.ok == '1'"]}
- {match: {path: /public}, access: public, require: [request.scheme == 'http']}`)
	viewer := map[string]any{"roles": []any{"viewer"}}
	editor := map[string]any{"roles": []any{"editor"}}
	for _, c := range []struct {
		request string
		token   map[string]any
		want    string
	}{
		{"GET /asked?ok=1", editor, ""},
		{"GET /asked?ok=1", nil, ""},
		{"GET /asked?ok=1", viewer, "requirement_failed"},
		{"GET /asked?ok=1", map[string]any{}, "requirement_failed"},
		{"GET /asked?ok=2", editor, "requirement_failed"},
		{"GET /asked", nil, "requirement_failed"},
		{"GET /asked?ok=1&ok=2", editor, "ambiguous_request"},
		{"GET /public", nil, "requirement_failed"},
		{"GET /v1/notes/1", viewer, "requirement_failed"},
	} {
		m := mustMatch(t, rules, c.request)
		if m.Token = c.token; codeOf(m.Require()) != c.want {
			t.Errorf("%s by %v: got %v; want %q", c.request, c.token, m.Require(), c.want)
		}
	}
}
