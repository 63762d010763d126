package pdpclient_test

import (
	"errors"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/authzen-pep/authzen-pep/authzen"
	"github.com/authzen-pep/authzen-pep/pdpclient"
)

const (
	alice   = `"subject":{"type":"user","id":"alice@example.com"}`
	canRead = `"action":{"name":"can_read"}`
	account = `"resource":{"type":"account","id":"123"}`
)

func searchFor(t *testing.T, target authzen.Target) authzen.Query {
	t.Helper()
	return authzen.Query{For: target, Question: question(t, "{"+alice+","+canRead+","+account+"}")}
}

func paged(query authzen.Query, members string) authzen.Query {
	query.Question = authzen.Question(`{"page":{`+members+"},") + query.Question[1:]
	return query
}

func TestSearchWire(t *testing.T) {
	t.Parallel()
	for target, c := range map[authzen.Target]struct{ request, results string }{
		authzen.Subjects: {
			`{"subject":{"type":"user"},` + canRead + "," + account,
			`[{"type":"user","id":"alice@example.com"},{"type":"user","id":"bob@example.com"}]`,
		},
		authzen.Resources: {
			"{" + alice + "," + canRead + `,"resource":{"type":"account"}`,
			`[{"type":"account","id":"123"},{"type":"account","id":"456","context":{"obligations":[{"id":"1"}]}}]`,
		},
		authzen.Actions: {"{" + alice + "," + account, `[{"name":"can_read"},{"name":"can_write"}]`},
	} {
		pdp := serve(t, replies(`{"page":{"count":2,"total":102},"context":{"query_execution_time_ms":42},"results":`+c.results+"}"))
		results, err := collect(t.Context(), connect(t, pdpclient.Options{}, pdp.URL), searchFor(t, target))
		equal(t, "error", err, nil)
		equalJSON(t, "["+strings.Join(results, ",")+"]", c.results)
		equal(t, "calls", pdp.uris(), []string{"/access/v1/search/" + string(target)})
		equalJSON(t, pdp.requests()[0].Body, c.request+`,"context":{}}`)
	}
}

func TestPagesDifferOnlyInTheirToken(t *testing.T) {
	t.Parallel()
	const page = `"limit":2,"properties":{"sort":"id"}`
	for _, dialect := range []pdpclient.Dialect{pdpclient.V1, pdpclient.NLGov} {
		pdp := serve(t, replies(
			`{"page":{"next_token":"a3M9NDU2O3N6PTI=","count":2,"total":3},
			  "results":[{"type":"account","id":"123"},{"type":"account","id":"456"}]}`,
			`{"page":{"next_token":"","count":1,"total":3},
			  "results":[{"id":"456","type":"account"},{"type":"account","id":"789"}]}`))
		results, err := collect(t.Context(), connect(t, pdpclient.Options{Dialect: dialect}, pdp.URL), paged(searchFor(t, authzen.Resources), page))
		equal(t, "error", err, nil)
		equalJSON(t, "["+strings.Join(results, ",")+"]",
			`[{"type":"account","id":"123"},{"type":"account","id":"456"},{"type":"account","id":"789"}]`)
		got := pdp.requests()
		equal(t, "calls", len(got), 2)
		equalJSON(t, got[1].Body, strings.Replace(got[0].Body, page, page+`,"token":"a3M9NDU2O3N6PTI="`, 1))
	}
}

func TestEndlessSearchesEndInAnError(t *testing.T) {
	t.Parallel()
	for want, c := range map[string]struct{ tokens, ids, calls int64 }{
		"repeated a page token": {3, 1000, 4},
		"nothing new":           {1000, 2, 102},
	} {
		var calls atomic.Int64
		pdp := serve(t, func(w http.ResponseWriter, _ *http.Request, _ string) {
			n := calls.Add(1)
			say(w, `{"page":{"next_token":"t%d"},"results":[{"name":"a%d"}]}`, n%c.tokens, n%c.ids)
		})
		_, err := collect(t.Context(), connect(t, pdpclient.Options{}, pdp.URL), searchFor(t, authzen.Actions))
		mentions(t, err, want, "incomplete")
		equal(t, "calls", calls.Load(), c.calls)
	}
}

func TestMalformedPagesAreErrors(t *testing.T) {
	t.Parallel()
	for _, body := range []string{
		`{}`, `[]`, `{"Results":[]}`, `{"results":{}}`, `{"results":["1"]}`, `{"results":[null]}`, `{"results":[],"results":[]}`,
		`{"results":[{"type":"account"}]}`, `{"results":[{"id":"1"}]}`, `{"results":[{"type":"account","id":1}]}`,
		`{"results":[{"name":"can_read"}]}`, `{"results":[{"type":"user","id":"1"}]}`,
		`{"results":[],"page":"2"}`, `{"results":[],"page":{"next_token":2}}`,
		`{"results":[{"type":"account","id":"1"}],"context":{"obligations":[{"id":"1","type":"custom"}]}}`,
	} {
		results, err := collect(t.Context(), connect(t, pdpclient.Options{}, serve(t, replies(body)).URL), searchFor(t, authzen.Resources))
		mentions(t, err, "malformed reply")
		equal(t, "results of "+body, len(results), 0)
	}
}

func TestAPageThatReportsAnErrorIsNoResult(t *testing.T) {
	t.Parallel()
	for status, want := range map[string]string{"404": "R", "500": "U"} {
		pdp := serve(t, replies(`{"results":[],"context":{"error":{"status":`+status+`}}}`))
		_, err := collect(t.Context(), connect(t, pdpclient.Options{}, pdp.URL), searchFor(t, authzen.Resources))
		equal(t, status, outcomes(authzen.Answer{Err: err}), want)
	}
}

func TestSearchAsksOnlyForPagesThatAreRead(t *testing.T) {
	t.Parallel()
	pdp := serve(t, func(w http.ResponseWriter, _ *http.Request, _ string) {
		w.Header().Set("Cache-Control", "no-store")
		say(w, `{"page":{"next_token":"more"},"results":[]}`)
	})
	for page, err := range connect(t, pdpclient.Options{}, pdp.URL).Search(t.Context(), traced, searchFor(t, authzen.Actions)) {
		equal(t, "error", err, nil)
		equal(t, "no-store", page.NoStore, true)
		break
	}
	equal(t, "calls", len(pdp.requests()), 1)
}

func TestSearchStaysWithTheReplicaOfItsToken(t *testing.T) {
	t.Parallel()
	first := serve(t, status(http.StatusInternalServerError))
	second := serve(t, replies(`{"page":{"next_token":"2"},"results":[{"name":"a"}]}`, `{"results":[{"name":"b"}]}`))
	results, err := collect(t.Context(), connect(t, pdpclient.Options{}, first.URL, second.URL), searchFor(t, authzen.Actions))
	equal(t, "error", err, nil)
	equal(t, "results", results, []string{`{"name":"a"}`, `{"name":"b"}`})
	equal(t, "calls to the first", len(first.requests()), 1)
}

func TestSearchesThatCannotBeSent(t *testing.T) {
	t.Parallel()
	pdp := serve(t, replies(`{"results":[]}`))
	for dialect, query := range map[pdpclient.Dialect]authzen.Query{
		pdpclient.V1:        searchFor(t, "../evaluation"),
		pdpclient.NLGov:     {For: authzen.Subjects, Question: about(strings.Repeat("x", 256<<10))[0]},
		pdpclient.Draft00:   searchFor(t, authzen.Subjects),
		pdpclient.Draft2023: searchFor(t, authzen.Actions),
	} {
		if _, err := collect(t.Context(), connect(t, pdpclient.Options{Dialect: dialect}, pdp.URL), query); !errors.Is(err, authzen.ErrRejected) {
			t.Errorf("%s: got %v, want a rejection", dialect, err)
		}
	}
	equal(t, "calls", len(pdp.requests()), 0)
}
