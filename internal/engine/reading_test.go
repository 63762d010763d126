package engine_test

import (
	"cmp"
	"strings"
	"testing"

	"github.com/authzen-pep/authzen-pep/pep"
)

const readingRules = `
version: 1
identity: [{header: {claims: {sub: x-user}}}]
rules:
  - {name: rest, match: {path: "/{rest...}"}, access: authenticated}
  - {name: page, match: {path: /page}, access: public}
  - {name: people, match: {path: /people}, access: public}
  - {name: service, match: {path: "/svc.v1.{name}/{call}"}, access: public}
  - {name: admin, match: {path: /admin/people}, access: deny}
  - {name: graphql, match: {path: /admin-app/graphql}, access: deny}
  - match: {path: /api/ping}
    evaluation: {action: {name: ping}, resource: {type: t, id: $request.query.query}}
  - match: {path: "/api/vhosts/{v}/permissions"}
    evaluation: {action: {name: vhost}, resource: {type: t, id: $request.path_params.v}}
  - match: {path: "/path/{n}"}
    evaluation: {action: {name: path}, resource: {type: t, id: $request.path}}
  - match: {path: /index.php}
    evaluation: {action: {name: view}, resource: {type: t, id: $request.query.title}}
  - match: {path: /orders}
    evaluation: {action: {name: order}, resource: {type: t, id: "$request.body.?a.orValue('none')"}}
  - match: {path: /bulk}
    each: $request.body.items
    evaluation: {action: {name: bulk}, resource: {type: t, id: $item.id}}
  - match: {path: /ids}
    each: $[request.body.order.id].flatten()
    evaluation: {action: {name: ids}, resource: {type: t, id: $item}}
  - {name: drop, match: {path: /xml, when: "request.body.call.op == 'drop'"}, access: deny}
`

// TestAwkwardRequests has requests of kinds that have broken other authorizers.
func TestAwkwardRequests(t *testing.T) {
	const (
		lax      = "double_slashes: merge, encoded_slashes: keep, semicolons: strip, path_case: insensitive, trailing_slash: ignore"
		literal  = "double_slashes: keep, encoded_slashes: keep, semicolons: keep, path_case: exact"
		json     = "content-type: application/json"
		form     = "content-type: application/x-www-form-urlencoded"
		whole    = pep.BodyWhole
		unknown  = pep.BodyUnknown
		badInput = "bad_request"
	)
	for _, c := range []struct {
		app, line, header, body string
		state                   pep.BodyState
		// want is the questions, or else the code and any rule.
		want string
	}{
		{line: "GET /api/ping?query=%0A", want: "ping \n"},
		{line: "GET /%", want: badInput},
		{line: "GET /api/vhosts/%2F/permissions", want: badInput},
		{app: "encoded_slashes: keep", line: "GET /api/vhosts/%2F/permissions", want: "vhost /"},
		{line: "POST /admin-app//graphql", want: badInput},
		{app: lax, line: "POST /admin-app//graphql", want: "denied graphql"},
		{line: "GET //admin/people", want: badInput},
		{app: lax, line: "GET //admin/people", want: "denied admin"},
		{app: literal, line: "GET //admin/people", want: "authenticated rest"},
		{line: "GET /user/../admin", want: badInput},
		{line: "GET /user/%2e%2E/admin", want: badInput},
		{line: "GET /user/..;/admin", want: badInput},
		{app: lax, line: "GET /user/../admin", want: badInput},
		{app: lax, line: "GET /user/%2e%2E/admin", want: badInput},
		{app: lax, line: "GET /user/..;/admin", want: badInput},
		{app: literal, line: "GET /user/../admin", want: badInput},
		{app: literal, line: "GET /user/%2e%2E/admin", want: badInput},
		{app: literal, line: "GET /user/..;/admin", want: badInput},
		{line: "GET /page?a=1;b=2&q=100%", want: "public page"},
		{line: "GET /index.php?a=1;title=Secret", want: "ambiguous_request"},
		{line: "GET /path/1/", want: "ambiguous_request"},
		{app: "trailing_slash: ignore", line: "GET /path/1/", want: "path /path/1/"},
		{line: "GET /Admin/people", want: "ambiguous_request"},
		{line: "POST /svc.v1.Health/Check", want: "public service"},
		{line: "POST /svc.v2.Health/Check", want: "authenticated rest"},
		{line: "GET /path/1", header: "x-name: caf\xe9", want: "path /path/1"},
		{line: "POST /orders", header: json, state: whole, want: "order none"},
		{line: "POST /orders", header: json, state: unknown, want: "misconfigured"},
		{line: "POST /orders", header: json, state: pep.BodyUnsent, want: "misconfigured"},
		{line: "POST /orders", header: json, body: `{"a":`, state: pep.BodyCut, want: "too_large"},
		{line: "POST /orders", header: json, body: `{"a":`, state: whole, want: badInput},
		{line: "POST /orders", header: form, body: "a=1&pad=", state: pep.BodyCut, want: "too_large"},
		{line: "POST /page", header: json, body: `{"a":`, state: whole, want: "public page"},
		{line: "POST /path/1", header: "content-type: application/grpc-web", body: "\x00\x00\x00\x00\x02\xff\xfe", state: whole, want: "path /path/1"},
		{line: "POST /path/1", header: "content-type: application/grpc", state: unknown, want: "path /path/1"},
		{line: "GET /index.php?title=Chat", header: "upgrade: websocket", state: unknown, want: "view Chat"},
		{line: "POST /index.php?title=Special:UserLogin", header: form, body: "title=Secret", state: whole, want: "ambiguous_request"},
		{line: "POST /bulk", header: json, body: `{"items":[{"id":1},{"id":"b"}]}`, state: whole, want: "bulk 1, bulk b"},
		{line: "POST /bulk", header: json, body: `{"items":[{"id":1,"ID":2}]}`, state: whole, want: "ambiguous_request"},
		{line: "POST /xml", header: "content-type: text/xml", body: "<call><op>drop</op></call>", state: whole, want: "denied drop"},
		{line: "POST /xml", header: "content-type: text/xml", body: "<call><op>drop</op><op>drop</op></call>", state: whole, want: "ambiguous_request"},
		{line: "POST /xml", header: "content-type: text/xml", body: "<call><op x='1'>drop</op></call>", state: whole, want: "ambiguous_request"},
		{line: "POST /xml", header: json, body: `{"call":{"op":["drop"]}}`, state: whole, want: "ambiguous_request"},
		{line: "POST /ids", header: "content-type: text/xml", body: "<order><id>1</id></order>", state: whole, want: "ids 1"},
		{line: "POST /ids", header: "content-type: text/xml", body: "<order><id>1</id><id>2</id></order>", state: whole, want: "ids 1, ids 2"},
	} {
		r := &pep.Request{Scheme: "http", Host: "app.example.com", Body: []byte(c.body), BodyState: c.state}
		r.Method, r.Target, _ = strings.Cut(c.line, " ")
		if name, value, found := strings.Cut(c.header, ": "); found {
			r.Headers = pep.Headers{{Name: name, Value: value}}
		}
		asked, outcome := readingJudge(t, readingRules+"app: {"+c.app+"}")(r)
		verdict := outcome.Verdict
		got := cmp.Or(asked, string(verdict.Code)+" "+verdict.Rule)
		if got != c.want && string(verdict.Code) != c.want {
			t.Errorf("{%s} %s %q: got %q (%s); want %q", c.app, c.line, c.body, got, verdict.Detail, c.want)
		}
		if refused := asked == "" && verdict.Code.Status() >= 400; refused && (verdict.Pass || verdict.Location != "" || outcome.Result.Error == "") {
			t.Errorf("%s: got %+v, and the log has %q", c.line, verdict, outcome.Result.Error)
		}
	}
}
