package mapping_test

import (
	"cmp"
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/authzen-pep/authzen-pep/mapping"
	"github.com/authzen-pep/authzen-pep/pep"
)

// wantWinners checks the name of each request's rule, or the code of its refusal.
func wantWinners(t *testing.T, rules *mapping.Rules, want map[string]string) {
	t.Helper()
	for request, winner := range want {
		m, err := rules.Match(newRequest(request))
		got := codeOf(err)
		if err == nil {
			got = m.Rule.Name
		}
		if got != winner {
			t.Errorf("%q gets %s (%v); want %s", request, got, err, winner)
		}
	}
}

func TestTheMostSpecificRuleWinsInAnyOrder(t *testing.T) {
	lines := []string{
		`- {name: any, match: {path: "/{all...}"}}`,
		`- {name: root, match: {path: /}}`,
		`- {name: rest, match: {path: "/a/{rest...}"}}`,
		`- {name: bare, match: {path: /a, methods: [PUT]}}`,
		`- {name: param, match: {path: "/a/{id}"}}`,
		`- {name: get, match: {path: "/a/{id}", methods: [GET]}}`,
		`- {name: query, match: {path: "/a/{id}", query: {op: x}}}`,
		`- {name: part, match: {path: "/a/{id}.json"}}`,
		`- {name: literal, match: {path: /a/new.json}}`,
		`- {name: left, match: {path: "/b/c/{x}"}}`,
		`- {name: right, match: {path: "/b/{x}/d"}}`,
		`- {name: part-then-param, match: {path: "/p/{x}.gz/{y}"}}`,
		`- {name: part-then-literal, match: {path: "/p/v{x}/y"}}`,
		`- {name: service, match: {path: "/svc.v1.{name}/{call}"}, access: public}`,
		`- {name: exact-host, match: {hosts: [A.example.com], path: "/{all...}"}}`,
		`- {name: wildcard, match: {hosts: ["*.example.com"], path: /a/new.json}}`,
		`- {name: longer-wildcard, match: {hosts: ["*.b.example.com"], path: "/a/{id}"}}`,
		`- {name: open, match: {path: /t, methods: [GET, POST, PUT]}, access: public}`,
		`- {name: asked, match: {path: /t, methods: [POST, PUT]}}`,
		`- {name: shut, match: {path: /t, methods: [PUT]}, access: deny}`,
	}
	for range 2 {
		slices.Reverse(lines)
		wantWinners(t, compile(t, "rules:\n"+strings.Join(lines, "\n")), map[string]string{
			"GET /": "root", "GET /z": "any", "GET /a": "rest", "PUT /a": "bare", "GET /a/1/2": "rest",
			"PUT /a/1": "param", "GET /a/1": "get", "GET /a/1?op=x": "query", "GET /a/1?op=y": "get",
			"GET /a/1.json?op=x": "part", "GET /a/new.json": "literal", "GET /a/%6Eew.json": "literal",
			"GET /b/c/d": "left", "GET /p/v1.gz/y": "part-then-literal", "POST /svc.v1.Users/Get": "service",
			"GET a.EXAMPLE.com.:443/a/new.json": "exact-host", "GET c.example.com/a/new.json": "wildcard",
			"GET c.b.example.com/a/new.json": "longer-wildcard", "GET example.com/a/new.json": "literal",
			"GET notexample.com/a/new.json": "literal", "GET c.example.com/z": "any",
			"GET /t": "open", "POST /t": "asked", "PUT /t": "shut",
		})
	}
}

func TestHeadIsGetUnlessARuleNamesIt(t *testing.T) {
	rules := compile(t, `rules:
- {name: get, match: {path: /a, methods: [GET]}}
- {name: any, match: {path: /b}}
- {name: get-c, match: {path: /c, methods: [GET]}, access: deny}
- {name: head-c, match: {path: /c, methods: [HEAD]}}`)
	wantWinners(t, rules, map[string]string{"HEAD /a": "get", "HEAD /c": "head-c", "GET /c": "get-c", "POST /a": "no_rule"})
	for request, action := range map[string]string{"HEAD /a": "GET", "HEAD /b": "GET", "HEAD /c": "HEAD"} {
		if got := ask(t, mustMatch(t, rules, request)); !strings.Contains(got, `"name":"`+action+`"`) {
			t.Errorf("%s asks %s; want the action %s", request, got, action)
		}
	}
}

func TestNearMissesNeverSlipIntoAWeakerRule(t *testing.T) {
	const rules = `
rules:
- {name: open, match: {path: "/{all...}", methods: [GET]}, access: public}
- {name: admin, match: {path: /admin}}
- {name: folder, match: {path: /folder/}}
- {name: script, match: {path: "/f/{name}.php"}, access: deny}
- {name: image, match: {path: "/f/img{n}"}, access: public}
- {name: when, match: {path: "/w/{id}", when: "request.path_params.id == 'X'"}}
- {name: vhost, match: {path: /secret, hosts: [b.test]}}
`
	const ambiguous = "ambiguous_request"
	for app, want := range map[string]map[string]string{
		"{}": {
			"GET /admin": "admin", "GET /Admin": ambiguous, "GET /admin/": ambiguous, "GET /ADM%C4%B1N/": ambiguous, "POST /Admin": ambiguous,
			"GET /folder": ambiguous, "GET /Other/": "open", "POST /other": "no_rule", "GET /f/img1.PHP": ambiguous,
			"GET /W/X": ambiguous, "GET /W/x": "open", "GET b.test/Secret": ambiguous, "GET /Secret": "open",
		},
		"{path_case: insensitive}": {"GET /Admin": "admin", "GET /Admin/": ambiguous, "GET /f/img1.PHP": "script", "GET /W/X": "when"},
		"{path_case: exact}":       {"GET /Admin": "open", "GET /admin/": ambiguous, "GET /Admin/": "open"},
		"{trailing_slash: ignore}": {"GET /admin/": "admin", "GET /folder": "folder", "GET /Admin/": ambiguous},
	} {
		t.Run(app, func(t *testing.T) { wantWinners(t, compile(t, "app: "+app+rules), want) })
	}
	for request, setting := range map[string]string{"GET /Admin": "app.path_case", "GET /admin/": "app.trailing_slash"} {
		_, err := compile(t, rules).Match(newRequest(request))
		refusal, ok := errors.AsType[*pep.Refusal](err)
		if !ok || !strings.Contains(err.Error(), setting) || strings.Contains(refusal.Detail, "app.") {
			t.Errorf("%s: %v must name %s, and not in its detail", request, err, setting)
		}
	}
}

func TestSpellingsWithRulesOfTheirOwnAreNotAmbiguous(t *testing.T) {
	wantWinners(t, compile(t, `rules:
- {name: plain, match: {path: /a}, access: deny}
- {name: slash, match: {path: /a/}, access: public}
- {name: upper, match: {path: /A}}`), map[string]string{"GET /a": "plain", "GET /a/": "slash", "GET /A": "upper", "GET /A/": "ambiguous_request"})
}

func TestAnOverrideNeverHidesAMoreSpecificRuleForPOST(t *testing.T) {
	wantWinners(t, compile(t, `
app: {method_override: follow}
rules:
- {name: open, match: {path: "/{all...}"}, access: public}
- {name: create, match: {methods: [POST], path: /orders}}
- {name: delete, match: {methods: [DELETE], path: "/orders/{id}"}}
- {name: post, match: {methods: [POST], path: /profile}}
- {name: patch, match: {methods: [PATCH], path: /profile}}
- {name: purge, match: {methods: [POST], path: /do, query: {op: purge}}}`), map[string]string{
		"POST /orders": "create", "POST /orders?_method=DELETE": "ambiguous_request", "POST /Orders/?_method=PUT": "ambiguous_request",
		"DELETE /orders": "open", "POST /orders/7?_method=DELETE": "delete", "POST /profile?_method=PATCH": "patch",
		"POST /do?op=purge&_method=PUT": "ambiguous_request", "POST /do?op=show&_method=PUT": "open",
	})
}

func TestAConditionThatFailsNeverFallsToAWeakerRule(t *testing.T) {
	wantWinners(t, compile(t, `rules:
- {name: open, match: {path: "/{all...}"}, access: public}
- {name: delete, match: {path: /do, params: {op: delete, n: 007}}}
- {name: header, match: {path: /h, headers: {X-Kind: a}}}
- {name: page, match: {path: /p, headers: {accept: text/html}}}
- {name: when, match: {path: /w, when: "int(request.query.n) > 1"}}
- {name: absorbed, match: {path: /x, when: "request.query.n == '1' && false"}}`), map[string]string{
		"GET /do?op=delete&n=007": "delete", "GET /do?op=delete&n=7": "open", "GET /do": "open",
		"GET /do?op=view&op=delete": "ambiguous_request", "GET /do?OP=delete": "ambiguous_request",
		"POST /do?n=007\ncontent-type: application/x-www-form-urlencoded\n\nop=delete": "delete",
		"GET /h\nx-kind: a": "header", "GET /h\nx-kind: b": "open",
		"GET /h\nx-kind: a\nx-kind: b": "ambiguous_request", "GET /h\nx-kind: b,a": "ambiguous_request", "GET /h\nx-kind: a\nx-kind: a": "ambiguous_request",
		"GET /h\nx-kind: b\nx-kind: aa": "open", "GET /p\naccept: text/html,*/*": "open",
		"GET /w?n=2": "when", "GET /w?n=1": "open", "GET /w?n=x": "mapping_error", "GET /w": "mapping_error",
		"GET /x?n=1&n=2": "ambiguous_request", "GET /other?n=1&n=2": "open",
	})
}

func TestOpenAPIOperationsBecomeRules(t *testing.T) {
	rules := compile(t, `openapi: [{file: openapi.yaml}]`)
	wantWinners(t, rules, map[string]string{"GET /v1/notes/1": "getNote", "DELETE /v1/notes/1": "DELETE /v1/notes/{id}", "GET /notes/1": "no_rule"})
	for request, want := range map[string]string{
		"GET /v1/notes/1": `"action":{"name":"GET"},"resource":{"type":"route","id":"/notes/{id}"}`,
		"PUT /v1/notes/1": `"action":{"name":"can_write"},"resource":{"type":"note","id":"1"}`,
		"GET /v1/health":  `"id":"/health"`,
	} {
		if got := ask(t, mustMatch(t, rules, request)); !strings.Contains(got, want) {
			t.Errorf("%s asks %s; want %s", request, got, want)
		}
	}
	if got := mustMatch(t, rules, "DELETE /v1/notes/1").Rule.Access; got != mapping.Deny {
		t.Errorf("DELETE has access %q", got)
	}
	if got := rules.Warnings().Error(); !strings.Contains(got, "GET /#Action=Old gets no rule") {
		t.Errorf("the warnings are %q", got)
	}

	rules = compile(t, `
openapi: [{file: openapi.yaml, prefix: /api/, trust_security: true}]
rules: [{name: getNote, match: {methods: [GET], path: "/api/notes/{n}"}, access: public}]`)
	for request, want := range map[string]string{"GET /api/health": "health public", "GET /api/notes/1": "getNote public", "PUT /api/notes/1": "putNote ask"} {
		rule := mustMatch(t, rules, request).Rule
		if got := rule.Name + " " + string(cmp.Or(rule.Access, "ask")); got != want {
			t.Errorf("%s gets %s; want %s", request, got, want)
		}
	}
}

func TestShadowModeBeforeARuleIsChosen(t *testing.T) {
	for _, c := range []struct {
		defaults, rule  string
		noRule, badPath bool
	}{
		{"enforce", "enforce", false, false},
		{"shadow", "shadow", true, true},
		{"shadow", "enforce", true, false},
		{"shadow", "$token.sub", true, false},
		{"enforce", "shadow", false, false},
	} {
		rules := compile(t, "defaults: {mode: "+c.defaults+"}\nrules: [{match: {path: /a}, mode: "+c.rule+"}]")
		for request, want := range map[string]bool{"GET /b": c.noRule, "GET /b/../a": c.badPath, "GET /A": c.badPath} {
			if m, err := rules.Match(newRequest(request)); err == nil || m.Shadowed() != want {
				t.Errorf("%+v: %s: shadowed is %v with %v", c, request, m.Shadowed(), err)
			}
		}
	}
}

func TestShadowModeByToken(t *testing.T) {
	m := mustMatch(t, compile(t, `rules: [{match: {path: /}, mode: "$token.?ring.orValue(1) > 0 ? 'shadow' : 'enforce'"}]`), "GET /")
	for _, c := range []struct {
		token map[string]any
		want  bool
	}{{map[string]any{}, true}, {map[string]any{"ring": int64(0)}, false}, {map[string]any{"ring": "fails"}, false}, {nil, false}} {
		if m.Token = c.token; m.Shadowed() != c.want {
			t.Errorf("token %v: shadowed is %v", c.token, !c.want)
		}
	}
}
