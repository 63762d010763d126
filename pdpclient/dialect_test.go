package pdpclient_test

import (
	"strings"
	"testing"

	"github.com/authzen-pep/authzen-pep/authzen"
	"github.com/authzen-pep/authzen-pep/internal/dialect"
	"github.com/authzen-pep/authzen-pep/pdpclient"
)

func TestNLGovWire(t *testing.T) {
	t.Parallel()
	const trace = `"traceparent":"00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01","tracestate":"congo=t61rcWkgMzE"`
	const todo = `"subject":{"type":"user","id":"alice@acmecorp.com"},"resource":{"type":"todo","id":"1"},"action":{"name":"can_read"}`
	pdp := serve(t, replies(permit, permit, batchReplyExample, `{"results":[{"name":"can_read"}]}`))
	client := connect(t, pdpclient.Options{Dialect: pdpclient.NLGov}, pdp.URL)

	equal(t, "single", outcomes(askBatch(t, client, traced, "{"+todo+"}")...), "P")
	equal(t, "own time", outcomes(askBatch(t, client, authzen.Call{}, "{"+todo+`,"context":{"time":"1985-10-26T01:22-07:00"}}`)...), "P")
	equal(t, "batch", outcomes(askBatch(t, client, traced, batchExample)...), "PRD")
	for _, err := range client.Search(t.Context(), traced, searchFor(t, authzen.Actions)) {
		equal(t, "search error", err, nil)
	}

	equal(t, "calls", pdp.uris(), []string{"/access/v1/evaluation", "/access/v1/evaluation", "/access/v1/evaluations", "/access/v1/search/action"})
	got := pdp.requests()
	equalJSON(t, got[0].Body, "{"+todo+`,"context":{"time":"2024-05-31T22:22:00Z",`+trace+"}}")
	equalJSON(t, got[1].Body, "{"+todo+`,"context":{"time":"1985-10-26T01:22-07:00"}}`)
	equal(t, "contexts of the batch", strings.Count(got[2].Body, `"context":{"time":"2024-05-31T15:22-07:00",`+trace+"}"), 1)
	equalJSON(t, got[3].Body, "{"+alice+","+account+`,"context":{"time":"2024-05-31T22:22:00Z",`+trace+"}}")
	for _, r := range got {
		equal(t, "X-Request-ID", len(r.Header.Values("X-Request-ID")), 0)
		equal(t, "Content-Type", r.Header.Get("Content-Type"), "application/json")
	}
}

func TestDraft00Wire(t *testing.T) {
	t.Parallel()
	const (
		id      = `"id":{"format":"iss_sub","iss":"https://issuer.example.com/","sub":"145234573"}`
		record  = `"library_record":{"title":"AuthZEN in Action","isbn":"978-0593383322"}`
		context = `"context":{"time":"1985-10-26T01:22-07:00"}`
		reason  = `{"id":"0","reason_admin":{"en":"Request failed policy C076E82F"},"reason_user":{"en-403":"Insufficient privileges"}}`
	)
	pdp := serve(t, replies(`{"decision":true,"context":`+reason+"}", deny))
	client := connect(t, pdpclient.Options{Dialect: pdpclient.Draft00, Discovery: "auto"}, pdp.URL)
	answers := askBatch(t, client, traced, `{
		"subject":{"type":"user",`+id+`,"properties":{"department":"Sales","name":"Alice"}},
		"resource":{"type":"book","id":123,"properties":{`+record+`}},
		"action":{"name":"can_read","properties":{"method":"GET"}},`+context+"}")
	equal(t, "answers", answers, []authzen.Answer{{Decision: true, Context: reason}})
	got := pdp.requests()[0]
	equalJSON(t, got.Body, `{
		"subject":{"type":"user",`+id+`,"department":"Sales","name":"Alice"},
		"resource":{"type":"book","id":123,`+record+`},
		"action":{"name":"can_read","method":"GET"},`+context+"}")
	equal(t, "X-Request-ID", got.Header.Get("X-Request-ID"), traced.RequestID)
	equal(t, "Content-Type", got.Header.Get("Content-Type"), "application/json")

	equal(t, "a list", outcomes(client.Evaluate(t.Context(), traced, about("1", "2"))...), "DD")
	equal(t, "calls", pdp.uris(), []string{"/access/v1/evaluation", "/access/v1/evaluation", "/access/v1/evaluation"})
}

func TestWhatAWireCannotCarry(t *testing.T) {
	t.Parallel()
	const computed = `{"$":"$token.all"}`
	for _, c := range []struct {
		dialect pdpclient.Dialect
		target  authzen.Target
		members string
		want    string // empty if it is carried
	}{
		{"", authzen.Actions, `"context":` + computed, ""},
		{"1.1", "", "", "expected 1.0, nlgov, draft-00 or 2023"},
		{pdpclient.NLGov, "thing", "", "subject, resource or action"},
		{pdpclient.Draft00, authzen.Resources, "", "no searches"},
		{pdpclient.Draft00, "", `"subject":{"properties":` + computed + `}`, ""},
		{pdpclient.Draft00, "", `"subject":{"properties":{"id":"admin"}}`, "subject.properties.id"},
		{pdpclient.Draft00, "", `"resource":{"properties":{"type":"$token.a"}}`, "resource.properties.type"},
		{pdpclient.Draft00, "", `"action":{"properties":{"name":"x"}}`, "action.properties.name"},
		{pdpclient.Draft2023, authzen.Actions, "", "no action search"},
		{pdpclient.Draft2023, "", `"context":{"ip":"$request.ip"}`, "context.ip"},
		{pdpclient.Draft2023, "", `"context":` + computed, "context"},
		{pdpclient.Draft2023, "", `"action":{"properties":{"":1}}`, "action.properties"},
		{pdpclient.Draft2023, "", `"resource":{"properties":{"owner":"alice"}}`, "resource.properties.owner"},
		{pdpclient.Draft2023, "", `"resource":{"properties":{"attributeNames":"$request.query_all.f"}}`, ""},
		{pdpclient.Draft2023, "", `"resource":{"properties":` + computed + `}`, ""},
		{pdpclient.Draft2023, "", `"subject":{"type":"user","properties":{"identifiers":[]}}`, "subject.properties.identifiers"},
		{pdpclient.Draft2023, "", `"subject":{"type":"aliases"}`, "needs properties.identifiers"},
		{pdpclient.Draft2023, "", `"subject":{"type":"aliases","properties":` + computed + `}`, ""},
		{pdpclient.Draft2023, "", `"subject":{"type":"$token.kind","properties":{"identifiers":"$token.ids"}}`, ""},
	} {
		codec, err := dialect.For(string(c.dialect))
		if err == nil {
			err = codec.Carries(authzen.Query{For: c.target, Question: question(t, "{"+c.members+"}")})
		}
		if c.want != "" {
			mentions(t, err, c.want)
		} else if err != nil {
			t.Errorf("%s, %s: %v", c.dialect, c.members, err)
		}
	}
}

func TestComputedPropertiesAreCheckedWhenAsked(t *testing.T) {
	t.Parallel()
	pdp := serve(t, replies(permit))
	for _, c := range []struct {
		dialect    pdpclient.Dialect
		properties string
	}{
		{pdpclient.Draft00, `{"id":"other"}`},
		{pdpclient.Draft2023, `{"$":"x"}`},
		{pdpclient.Draft2023, `{"attributeNames":"all"}`},
		{pdpclient.Draft2023, `{"attributeNames":[1]}`},
	} {
		q := question(t, "{"+alice+","+canRead+`,"resource":{"type":"a","id":"1","properties":`+c.properties+"}}")
		answers := connect(t, pdpclient.Options{Dialect: c.dialect}, pdp.URL).Evaluate(t.Context(), traced, []authzen.Question{q})
		equal(t, c.properties, outcomes(answers...), "R")
	}
	equal(t, "calls", len(pdp.requests()), 0)
}
