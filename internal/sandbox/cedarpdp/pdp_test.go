package cedarpdp_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/authzen-pep/authzen-pep/internal/lib/canon"
	"github.com/authzen-pep/authzen-pep/internal/sandbox/cedarpdp"
)

const policies = `
permit (principal in group::"staff", action == Action::"read", resource is doc);

@id("edit")
@obligations("[{\"type\": \"notification\", \"properties\": {\"n\": 12345678901234567890}}]")
permit (principal, action in [Action::"edit"], resource is doc) when { resource has owner && resource.owner == principal };

permit (principal, action, resource) when { action == Action::"extend" && context has action && context.action.period == "2W" };

@reason_user("{\"en\": \"Locked\", \"nl\": \"Op slot\"}")
@reason_admin("lock")
forbid (principal, action, resource) when { resource has locked && resource.locked };

@reason_admin("later in the file")
@acr_values("mfa")
@context("{\"tier\": 2}")
forbid (principal, action, resource) when { context has risk && context.risk.greaterThan(decimal("0.5")) };
`

const entities = `[
{"uid": {"type": "user", "id": "alice"}, "attrs": {}, "parents": [{"type": "group", "id": "staff"}]},
{"uid": {"type": "user", "id": "bob"}, "attrs": {}, "parents": []},
{"uid": {"type": "doc", "id": "1"}, "attrs": {"owner": {"__entity": {"type": "user", "id": "alice"}}}, "parents": []},
{"uid": {"type": "doc", "id": "2"}, "attrs": {"owner": {"__entity": {"type": "user", "id": "carol"}}}, "parents": []},
{"uid": {"type": "doc", "id": "3"}, "attrs": {"locked": true}, "parents": []},
{"uid": {"type": "doc", "id": "4"}, "attrs": {}, "parents": []}
]`

const (
	alice = `"subject":{"type":"user","id":"alice"}`
	bob   = `"subject":{"type":"user","id":"bob"}`
	read  = `"action":{"name":"read"}`
	edit  = `"action":{"name":"edit"}`
	doc1  = `"resource":{"type":"doc","id":"1"}`
	doc3  = `"resource":{"type":"doc","id":"3"}`

	permit  = `{"decision":true}`
	deny    = `{"decision":false}`
	locked  = `{"decision":false,"context":{"reason_admin":"lock","reason_user":{"en":"Locked","nl":"Op slot"}}}`
	obliged = `"obligations":[{"id":"edit-1","properties":{"n":12345678901234567890},"type":"notification"}]`
)

func object(members ...string) string { return "{" + strings.Join(members, ",") + "}" }

func newPDP(t testing.TB) http.Handler {
	t.Helper()
	pdp, err := cedarpdp.New([]byte(policies), []byte(entities))
	if err != nil {
		t.Fatal(err)
	}
	return pdp
}

func send(pdp http.Handler, method, path, contentType, body string) *httptest.ResponseRecorder {
	request := httptest.NewRequest(method, path, strings.NewReader(body))
	request.Header.Set("Content-Type", contentType)
	request.Header.Set("X-Request-ID", "id-7")
	reply := httptest.NewRecorder()
	pdp.ServeHTTP(reply, request)
	return reply
}

func post(pdp http.Handler, endpoint, body string) (status int, reply string) {
	recorded := send(pdp, http.MethodPost, "/access/v1/"+endpoint, "application/json; charset=utf-8", body)
	return recorded.Code, strings.TrimSpace(recorded.Body.String())
}

func TestReplies(t *testing.T) {
	pdp := newPDP(t)
	items := `"evaluations":[{` + bob + `},{},{` + doc3 + `}]`
	semantic := func(name string) string { return `"options":{"evaluations_semantic":"` + name + `"}` }
	for name, c := range map[string]struct{ endpoint, request, want string }{
		"stored parents":     {"evaluation", object(alice, read, doc1), permit},
		"no policy":          {"evaluation", object(bob, read, doc1), deny},
		"unknown members":    {"evaluation", object(alice, read, doc1, `"x":1`, `"context":null`), permit},
		"obligations":        {"evaluation", object(alice, edit, doc1), object(`"decision":true`, `"context":`+object(obliged))},
		"reasons":            {"evaluation", object(alice, read, doc3), locked},
		"properties win":     {"evaluation", object(alice, read, `"resource":{"type":"doc","id":"3","properties":{"locked":false}}`), permit},
		"attributes stay":    {"evaluation", object(alice, read, `"resource":{"type":"doc","id":"3","properties":{"x":1,"locked":null}}`), locked},
		"parents stay":       {"evaluation", object(`"subject":{"type":"user","id":"alice","properties":{"x":[1,null]}}`, read, doc1), permit},
		"action properties":  {"evaluation", object(bob, `"action":{"name":"extend","properties":{"period":"2W"}}`, doc1), permit},
		"data is only data":  {"evaluation", object(bob, edit, `"resource":{"type":"doc","id":"9","properties":{"owner":{"__entity":{"type":"user","id":"bob"}}}}`), deny},
		"a decimal":          {"evaluation", object(alice, read, doc1, `"context":{"risk":0.25}`), permit},
		"first reason":       {"evaluation", object(alice, read, doc3, `"context":{"risk":0.75}`), `{"decision":false,"context":{"acr_values":"mfa","reason_admin":"lock","reason_user":{"en":"Locked","nl":"Op slot"},"tier":2}}`},
		"a failing forbid":   {"evaluation", object(alice, read, doc1, `"context":{"risk":1}`), `{"decision":false,"context":{"reason_admin":"the policy at line 14 failed: type error: expected decimal, got long"}}`},
		"empty batch":        {"evaluations", object(alice, read, doc1, `"evaluations":[]`), permit},
		"defaults":           {"evaluations", object(alice, read, doc1, items), `{"evaluations":[` + deny + "," + permit + "," + locked + `]}`},
		"first deny":         {"evaluations", object(alice, read, doc1, items, semantic("deny_on_first_deny")), `{"evaluations":[` + deny + `]}`},
		"first permit":       {"evaluations", object(alice, read, doc1, items, semantic("permit_on_first_permit")), `{"evaluations":[` + deny + "," + permit + `]}`},
		"context replaced":   {"evaluations", object(alice, read, doc1, `"context":{"risk":0.9}`, `"evaluations":[{"context":{}}]`), `{"evaluations":[` + permit + `]}`},
		"an item's error":    {"evaluations", object(alice, read, `"evaluations":[{},{`+doc1+`}]`), `{"evaluations":[{"decision":false,"context":{"error":{"message":"resource is required","status":400}}},` + permit + `]}`},
		"subjects":           {"search/subject", object(bob, read, doc1), `{"page":{"next_token":"","count":1},"results":[{"type":"user","id":"alice"}]}`},
		"named in attribute": {"search/subject", object(`"subject":{"type":"user"}`, edit, `"resource":{"type":"doc","id":"2"}`), `{"page":{"next_token":"","count":1},"results":[{"type":"user","id":"carol",` + obliged + `}]}`},
		"no resources":       {"search/resource", object(bob, read, `"resource":{"type":"doc"}`), `{"page":{"next_token":"","count":0},"results":[]}`},
		"actions":            {"search/action", object(alice, doc1, `"context":{"action":{"period":"2W"}}`), `{"page":{"next_token":"","count":3},"results":[{"name":"edit",` + obliged + `},{"name":"extend"},{"name":"read"}]}`},
	} {
		if status, got := post(pdp, c.endpoint, c.request); status != http.StatusOK || got != c.want {
			t.Errorf("%s: %d\n got %s\nwant %s", name, status, got, c.want)
		}
	}
}

func TestMalformedRequests(t *testing.T) {
	pdp := newPDP(t)
	docs := `"resource":{"type":"doc"}`
	for _, c := range []struct{ endpoint, request, want string }{
		{"evaluation", "", "JSON object"},
		{"evaluation", "[]", "JSON object"},
		{"evaluation", object(alice, bob, read, doc1), "JSON object"},
		{"evaluation", object(alice, read, doc1) + strings.Repeat(" ", 4<<20), "4 MiB"},
		{"evaluation", object(read, doc1), "subject is required"},
		{"evaluation", object(alice, doc1), "action is required"},
		{"evaluation", object(alice, read, docs), "resource.id"},
		{"evaluation", object(`"subject":"alice"`, read, doc1), "subject must be an object"},
		{"evaluation", object(`"subject":{"type":"user","id":7}`, read, doc1), "subject.id"},
		{"evaluation", object(alice, `"action":{"name":"read","properties":[]}`, doc1), "action.properties"},
		{"evaluation", object(alice, read, doc1, `"context":1`), "context must be"},
		{"evaluations", object(alice, read), "resource is required"},
		{"evaluations", object(alice, read, doc1, `"evaluations":{}`), "an array"},
		{"evaluations", object(alice, read, doc1, `"options":1`), "options must be"},
		{"evaluations", object(alice, read, doc1, `"options":{"evaluations_semantic":["x"]}`), "execute_all"},
		{"evaluations", object(alice, read, doc1, `"evaluations":[`+strings.Repeat("{},", 10_000)+`{}]`), "at most"},
		{"search/subject", object(`"subject":{}`, read, doc1), "subject.type"},
		{"search/subject", object(alice, read, docs), "resource.id"},
		{"search/action", object(alice), "resource is required"},
		{"search/resource", object(alice, read, docs, `"page":{"limit":-1}`), "page.limit"},
		{"search/resource", object(alice, read, docs, `"page":{"token":"-1.1.x"}`), "page.token"},
	} {
		if status, got := post(pdp, c.endpoint, c.request); status != http.StatusBadRequest || !strings.Contains(got, c.want) {
			t.Errorf("%s %.200s: %d %s, want 400 with %q", c.endpoint, c.request, status, got, c.want)
		}
	}
	reply := send(pdp, http.MethodPost, "/access/v1/evaluation", "text/plain", object(alice, read, doc1))
	if reply.Code != http.StatusBadRequest || reply.Header().Get("X-Request-ID") != "id-7" {
		t.Errorf("a wrong content type: %d %v", reply.Code, reply.Header())
	}
}

func TestPages(t *testing.T) {
	pdp := newPDP(t)
	query := []string{alice, read, `"resource":{"type":"doc"}`}
	_, first := post(pdp, "search/resource", object(append(query, `"page":{"limit":2}`)...))
	reply, err := canon.DecodeObject([]byte(first))
	if err != nil || !strings.HasSuffix(first, `"count":2},"results":[{"type":"doc","id":"1"},{"type":"doc","id":"2"}]}`) {
		t.Fatalf("the first page: %s", first)
	}
	token := fmt.Sprintf(`"token":%q`, reply["page"].(map[string]any)["next_token"])
	for _, page := range []string{token, token + `,"limit":2`} {
		_, last := post(pdp, "search/resource", object(append(query, `"page":{`+page+`}`)...))
		if last != `{"page":{"next_token":"","count":1},"results":[{"type":"doc","id":"4"}]}` {
			t.Errorf("with %s: %s", page, last)
		}
	}
	for _, changed := range []string{
		object(append(query, `"page":{`+token+`,"limit":3}`)...),
		object(bob, read, query[2], `"page":{`+token+`}`),
	} {
		if status, got := post(pdp, "search/resource", changed); status != http.StatusBadRequest {
			t.Errorf("%s: %d %s", changed, status, got)
		}
	}
}

func TestMetadata(t *testing.T) {
	reply := send(newPDP(t), http.MethodGet, "http://pdp.test:81/.well-known/authzen-configuration", "", "")
	want := strings.ReplaceAll(`{"access_evaluation_endpoint":"@/evaluation","access_evaluations_endpoint":"@/evaluations",`+
		`"policy_decision_point":"http://pdp.test:81","search_action_endpoint":"@/search/action",`+
		`"search_resource_endpoint":"@/search/resource","search_subject_endpoint":"@/search/subject",`+
		`"supported_obligations":["notification"]}`+"\n", "@", "http://pdp.test:81/access/v1")
	if got := reply.Body.String(); got != want || reply.Header().Get("Content-Type") != "application/json" || reply.Header().Get("X-Request-ID") != "id-7" {
		t.Errorf("got %s%v", got, reply.Header())
	}
}

func TestNumbersAreNeverRounded(t *testing.T) {
	for number, cedar := range map[string]string{
		"9007199254740993": "9007199254740993", "1.0": "1", "1e3": "1000", "-0": "0",
		"0.1234": `decimal("0.1234")`, "-25e-2": `decimal("-0.25")`,
		"0.12345": `"0.12345"`, "9223372036854775808": `"9223372036854775808"`, "1e999999999": `"1e999999999"`,
	} {
		pdp, err := cedarpdp.New([]byte("permit (principal, action, resource) when { context.n == "+cedar+" };"), nil)
		if err != nil {
			t.Fatal(err)
		}
		if _, got := post(pdp, "evaluation", object(alice, read, doc1, `"context":{"n":`+number+`}`)); got != permit {
			t.Errorf("%s is not %s: %s", number, cedar, got)
		}
	}
}

func TestFiles(t *testing.T) {
	saved := func(text string) []byte { return []byte("\ufeff" + strings.ReplaceAll(text, "\n", "\r\n")) }
	pdp, err := cedarpdp.New(saved(policies), saved(entities))
	if err != nil {
		t.Fatal(err)
	}
	if _, got := post(pdp, "evaluation", object(alice, read, doc1)); got != permit {
		t.Errorf("with a BOM and CRLF: %s", got)
	}
	const all = " permit (principal, action, resource);"
	for _, c := range []struct{ policies, entities, want string }{
		{"permit (", "", "policies is not valid Cedar"},
		{"\n" + `@obligations("[{}]")` + all, "", "policies:2:1: @obligations"},
		{`@obligations("{}")` + all, "", "not a list"},
		{`@reason_user("{oops")` + all, "", "@reason_user"},
		{`@context("1")` + all, "", "@context"},
		{`@context("{\"obligations\": []}")` + all, "", "use @obligations"},
		{all, "{}", "entities must be a JSON list"},
	} {
		if _, err := cedarpdp.New([]byte(c.policies), []byte(c.entities)); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s %s: got %v, want %q", c.policies, c.entities, err, c.want)
		}
	}
}

func FuzzRequests(f *testing.F) {
	f.Add(object(alice, read, doc1, `"context":{"risk":1.5e-3,"a":[null,{"b":true}]}`))
	f.Add(object(alice, read, `"evaluations":[{`+doc3+`},1]`, `"options":{"evaluations_semantic":"execute_all"}`))
	f.Add(object(alice, read, doc1, `"page":{"limit":1,"token":"9.1.ab"}`))
	pdp := newPDP(f)
	f.Fuzz(func(t *testing.T, body string) {
		for _, endpoint := range []string{"evaluation", "evaluations", "search/subject", "search/resource", "search/action"} {
			status, reply := post(pdp, endpoint, body)
			if _, err := canon.DecodeObject([]byte(reply)); status != http.StatusBadRequest && (status != http.StatusOK || err != nil) {
				t.Errorf("%s: %d %s", endpoint, status, reply)
			}
		}
	})
}
