package pdpclient_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/authzen-pep/authzen-pep/authzen"
	"github.com/authzen-pep/authzen-pep/pdpclient"
)

const (
	byEmail = `{"format":"email","email":"alice@example.com"}`
	aliases = `[` + byEmail + `,{"format":"ip_address","ip_address":"172.217.22.14"}]`
)

func connect2023(t *testing.T, handle handler) (*pdpclient.Client, *fake) {
	t.Helper()
	pdp := serve(t, handle)
	return connect(t, pdpclient.Options{Dialect: pdpclient.Draft2023, Discovery: "auto"}, pdp.URL), pdp
}

func Test2023Wire(t *testing.T) {
	t.Parallel()
	client, pdp := connect2023(t, replies(`{
		"iat": 1234567890, "exp": 1234568890, "subject": {"id": "alice@example.com"},
		"decisions": [
			{"action": "read", "resource": {"type": "customer"}, "decision": "deny", "reasons": [1]},
			{"action": "read", "resource": {"id": "efgh", "type": "customer"}, "decision": "allow"}],
		"reasons": [
			{"id": 0, "reason_admin": {"en": "Request failed policy C076E82F"}, "reason_user": {"en-403": "Insufficient privileges"}},
			{"id": 1, "reason_admin": {"en-410": "Access attempt from multiple regions"}, "reason_user": {"en": "Contact your administrator"}}],
		"evaluationDuration": 30}`))
	const start = `{"subject":{"type":"email","id":"alice@example.com"},"action":{"name":"read"},"resource":`
	answers := client.Evaluate(t.Context(), traced, []authzen.Question{
		question(t, start+`{"type":"customer"}}`),
		question(t, start+`{"type":"customer","id":"efgh","properties":{"attributeNames":["homeAddress"]}}}`),
	})

	// The denial of the whole class covers the customer too.
	denied := authzen.Answer{
		Context:   `{"reason_admin":{"en-410":"Access attempt from multiple regions"},"reason_user":{"en":"Contact your administrator"}}`,
		Freshness: authzen.Freshness{Expires: time.UnixMilli(1234568890)},
	}
	equal(t, "answers", answers, []authzen.Answer{denied, denied})
	equal(t, "calls", pdp.uris(), []string{"/access/v1/evaluations"})
	got := pdp.requests()[0]
	equalJSON(t, got.Body, `{"subject":`+byEmail+`,"queries":[
		{"action":"read","resource":{"type":"customer"}},
		{"action":"read","resource":{"id":"efgh","type":"customer","attributeNames":["homeAddress"]}}]}`)
	equal(t, "Authorization", got.Header.Get("Authorization"), "Bearer mF_9.B5f-4.1JqM")
	equal(t, "X-Request-ID", got.Header.Get("X-Request-ID"), traced.RequestID)
}

func Test2023SubjectFormats(t *testing.T) {
	t.Parallel()
	for subject, want := range map[string]string{
		`{"type":"email","id":"alice@example.com"}`:                                byEmail,
		`{"type":"ip_address","id":"172.217.22.14"}`:                               `{"format":"ip_address","ip_address":"172.217.22.14"}`,
		`{"type":"device_id","id":"8:65:ee:17:7e:0b"}`:                             `{"format":"device_id","device_id":"8:65:ee:17:7e:0b"}`,
		`{"type":"user","id":"alice"}`:                                             `{"format":"opaque","id":"alice"}`,
		`{"type":"aliases","id":"a","properties":{"identifiers":` + aliases + `}}`: `{"format":"aliases","identifiers":` + aliases + `}`,
		`{"type":"aliases","id":"a","properties":{"identifiers":[]}}`:              "",
		`{"type":"email"}`: "",
	} {
		client, pdp := connect2023(t, replies(`{"decisions":[{"decision":"allow"}]}`))
		answers := client.Evaluate(t.Context(), traced, []authzen.Question{question(t, `{"subject":`+subject+","+canRead+","+account+"}")})
		if want == "" {
			equal(t, subject, outcomes(answers...), "R")
			continue
		}
		equal(t, subject, outcomes(answers...), "P")
		equalJSON(t, pdp.requests()[0].Body, `{"subject":`+want+`,"queries":[{"action":"can_read",`+account+`}]}`)
	}
}

func Test2023CallsHaveOneSubject(t *testing.T) {
	t.Parallel()
	client, pdp := connect2023(t, func(w http.ResponseWriter, _ *http.Request, body string) {
		say(w, `{"decisions":[{"decision":%q}]}`, map[bool]string{true: "allow", false: "deny"}[strings.Contains(body, "alice")])
	})
	questions := about("1", "2", "3")
	questions[1] = authzen.Question(strings.Replace(string(questions[1]), "alice", "bob", 1))
	equal(t, "outcomes", outcomes(client.Evaluate(t.Context(), traced, questions)...), "PDP")
	equal(t, "calls", len(pdp.requests()), 2)
}

func Test2023DecisionsGiveTheLeastPrivilege(t *testing.T) {
	t.Parallel()
	const (
		allow      = `{"resource":{"id":"1234"},"decision":"allow"}`
		collection = `{"resource":{"id":"1234","attributeNames":["homeAddress","title"]},"decision":"deny","reason_ids":[1]},` + allow
		allowTitle = `{"resource":{"attributeNames":["title"]},"decision":"allow"}`
		allowName  = `{"resource":{"attributeNames":["name"]},"decision":"allow"}`
	)
	for _, c := range []struct{ attributes, decisions, want string }{
		{``, allow, "P"},
		{``, ``, "D"},
		{``, `{"action":"can_read","resource":{"type":"user"},"decision":"allow"}`, "P"},
		{``, `{"action":"delete","decision":"allow"}`, "D"},
		{``, `{"resource":{"id":"999"},"decision":"allow"}`, "D"},
		{``, `{"resource":{"id":"1234","type":"webcam"},"decision":"allow"}`, "D"},
		{``, `{"resource":{"id":"999"},"decision":"deny"},` + allow, "P"},
		{``, allow + `,{"decision":"deny"}`, "D"},
		{``, collection, "D"},
		{`"name"`, collection, "P"},
		{`"name","title"`, collection, "D"},
		{``, allowTitle, "D"},
		{`"name","title"`, allowTitle + "," + allowTitle, "D"},
		{`"name","title","name"`, allowTitle + "," + allowName, "P"},
		{``, `{"decision":"Allow"}`, "U"},
		{``, `{"decision":true}`, "U"},
		{``, allow + `,{"decision":"maybe"}`, "U"},
		{``, `{"resource":{"id":999},"decision":"allow"}`, "U"},
		{``, `{"resource":{"id":""},"decision":"allow"}`, "U"},
		{``, `{"resource":"999","decision":"allow"}`, "U"},
		{``, `{"action":{"name":"delete"},"decision":"allow"}`, "U"},
		{``, `{"resource":{"attributeNames":"title"},"decision":"allow"}`, "U"},
	} {
		client, _ := connect2023(t, replies(`{"decisions":[`+c.decisions+`]}`))
		q := question(t, "{"+alice+","+canRead+`,"resource":{"type":"user","id":"1234","properties":{"attributeNames":[`+c.attributes+"]}}}")
		equal(t, "["+c.attributes+"] by "+c.decisions, outcomes(client.Evaluate(t.Context(), traced, []authzen.Question{q})...), c.want)
	}
}

func Test2023Envelope(t *testing.T) {
	t.Parallel()
	soon := time.Now().Add(time.Hour).Truncate(time.Millisecond)
	for members, want := range map[string]string{
		fmt.Sprint(`"exp":`, soon.UnixMilli()):     "P",
		fmt.Sprint(`"exp":`, soon.Unix()):          "U",
		`"exp":"tomorrow"`:                         "U",
		`"subject":{"format":"opaque","id":"bob"}`: "U",
		`"reasons":{"id":1}`:                       "U",
		`"decisions":[]`:                           "U",
	} {
		client, _ := connect2023(t, func(w http.ResponseWriter, _ *http.Request, _ string) {
			w.Header().Set("Cache-Control", "max-age=7200")
			say(w, `{"decisions":[{"decision":"allow"}],%s}`, members)
		})
		answer := askOne(t, client, "1")
		equal(t, members, outcomes(answer), want)
		if answer.Decision {
			equal(t, "expiry", answer.Expires, soon)
		}
	}
	client, _ := connect2023(t, replies(permit))
	equal(t, "a 1.0 reply", outcomes(askOne(t, client, "1")), "U")
}

func Test2023DenialsStandBesideAnExpiredPermit(t *testing.T) {
	t.Parallel()
	client, _ := connect2023(t, replies(`{"exp":1,"decisions":[{"decision":"allow"},{"resource":{"id":"2"},"decision":"deny"}]}`))
	equal(t, "outcomes", outcomes(client.Evaluate(t.Context(), traced, about("1", "2"))...), "UD")
}

func Test2023PageSize(t *testing.T) {
	t.Parallel()
	client, pdp := connect2023(t, replies(`{"decisions":[],"nextPageToken":"2"}`, `{"decisions":[]}`))
	_, err := collect(t.Context(), client, paged(searchFor(t, authzen.Resources), `"limit":2`))
	equal(t, "error", err, nil)
	_, err = collect(t.Context(), client, paged(searchFor(t, authzen.Resources), `"properties":{}`))
	mentions(t, err, "only the limit")
	equal(t, "calls", pdp.uris(), []string{"/access/v1/resourcesearch?pageSize=2", "/access/v1/resourcesearch?pageSize=2&pageToken=2"})
}

func Test2023ResourceSearch(t *testing.T) {
	t.Parallel()
	client, pdp := connect2023(t, replies(`{"iat":1234567890,"exp":1234568890,
		"subject":{"format":"aliases","identifiers":`+aliases+`},
		"decisions":[
			{"action":"read","resource":{"id":"efgh","type":"customer"}},
			{"action":"read","resource":{"id":"report.docx","type":"Document"}},
			{"action":"read","resource":{"type":"customer"}},
			{"action":"read","resource":{"id":"partly","type":"customer","attributeNames":["title"]}},
			{"action":"read","resource":{"id":"denied","type":"customer"},"decision":"deny"},
			{"action":"delete","resource":{"id":"abcd","type":"customer"}}],
		"nextPageToken":"1DlR0+Em5=&"}`,
		`{"decisions":[{"action":"read","resource":{"id":"1234"}},{"action":"read","resource":{"id":"efgh"}}]}`))
	results, err := collect(t.Context(), client, authzen.Query{For: authzen.Resources, Question: question(t,
		`{"subject":{"type":"aliases","id":"a","properties":{"identifiers":`+aliases+`}},"action":{"name":"read"},"resource":{"type":"customer"}}`)})
	equal(t, "error", err, nil)
	equal(t, "results", results, []string{`{"id":"efgh","type":"customer"}`, `{"id":"1234","type":"customer"}`})
	equal(t, "calls", pdp.uris(), []string{"/access/v1/resourcesearch", "/access/v1/resourcesearch?pageToken=1DlR0%2BEm5%3D%26"})
	for _, r := range pdp.requests() {
		equalJSON(t, r.Body, `{"subject":{"format":"aliases","identifiers":`+aliases+`},"queries":["read"]}`)
	}
}

func Test2023SubjectSearch(t *testing.T) {
	t.Parallel()
	const names = `"attributeNames":["author","createDate","lastUpdated"]`
	client, pdp := connect2023(t, replies(`{"iat":1234567890,"queries":["write","read"],"decisions":[
		{"action":"write",`+names+`,"subject":{"format":"email","email":"writer@example.com"}},
		{"action":"read","attributeNames":["author"],"subject":{"format":"email","email":"partly@example.com"}},
		{"action":"read",`+names+`,"subject":`+byEmail+`},
		{"actions":["delete","read","write"],"subject":{"format":"opaque","id":"bob"}},
		{"actions":[],"subject":{"format":"opaque","id":"nothing"}},
		{"subject":{"format":"iss_sub","iss":"a","sub":"b"}}]}`))
	results, err := collect(t.Context(), client, authzen.Query{For: authzen.Subjects, Question: question(t,
		`{"subject":{"type":"email"},"action":{"name":"read"},"resource":{"type":"document","id":"somevalue","properties":{`+names+`}}}`)})
	equal(t, "error", err, nil)
	equal(t, "results", results, []string{
		`{"id":"alice@example.com","type":"email"}`, `{"id":"bob","type":"opaque"}`, `{"id":"{\"iss\":\"a\",\"sub\":\"b\"}","type":"iss_sub"}`,
	})
	equal(t, "calls", pdp.uris(), []string{"/access/v1/subjectsearch"})
	equalJSON(t, pdp.requests()[0].Body, `{"resource":{"id":"somevalue","type":"document",`+names+`},"queries":["read"]}`)
}
