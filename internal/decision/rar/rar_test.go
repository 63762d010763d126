package rar_test

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/authzen-pep/authzen-pep/authzen"
	"github.com/authzen-pep/authzen-pep/internal/decision/rar"
	"github.com/authzen-pep/authzen-pep/internal/lib/canon"
	"github.com/authzen-pep/authzen-pep/pep"
)

const (
	alice    = `"subject":{"type":"user","id":"alice"}`
	transfer = `"action":{"name":"transfer"}`
	status   = `"action":{"name":"status"}`
	payment  = `"resource":{"type":"payment","id":"123"}`
	bare     = alice + "," + transfer + "," + payment

	asked = authzen.Question(`{` + alice + `,"action":{"name":"transfer","properties":{"amount":{"currency":"EUR","value":123.50}}},` +
		`"resource":{"type":"payment","id":"123","properties":{"n":9007199254740993,"tags":["a","b"],"type":"sepa"}},"context":{"ref":"r1"}}`)
)

func entry(request string) string { return `{"type":"authzen","request":{` + request + `}}` }

func with(member, attributes string) string { return member[:len(member)-1] + "," + attributes + "}" }

func claims(tb testing.TB, entries ...string) map[string]any {
	tb.Helper()
	claims, err := canon.DecodeObject([]byte(`{"authorization_details":[` + strings.Join(entries, ",") + `]}`))
	if err != nil {
		tb.Fatal(err)
	}
	return claims
}

func missing(t *testing.T, err error) *rar.Missing {
	t.Helper()
	refusal, _ := errors.AsType[*pep.Refusal](err)
	m, ok := errors.AsType[*rar.Missing](err)
	if !ok || refusal.Code != pep.InsufficientAuthorizationDetails {
		t.Fatalf("not refused: %v", err)
	}
	return m
}

func TestCoverage(t *testing.T) {
	action := func(attributes string) string { return alice + "," + payment + "," + with(transfer, attributes) }
	resource := func(attributes string) string { return alice + "," + transfer + "," + with(payment, attributes) }
	for request, want := range map[string]bool{
		bare: true,
		strings.Replace(bare, "alice", "Alice", 1):  false,
		strings.Replace(bare, "user", "client", 1):  false,
		strings.Replace(bare, "transfer", "*", 1):   false,
		strings.Replace(bare, "payment", "bill", 1): false,
		strings.Replace(bare, `"123"`, `123`, 1):    false,

		action(`"amount":{"value":123.5,"currency":"EUR"}`):                  true,
		action(`"properties":{"amount":{"currency":"EUR","value":1.235e2}}`): true,
		action(`"amount":{"currency":"EUR","value":"123.50"}`):               false,
		action(`"amount":{"currency":"EUR","value":1235}`):                   false,
		action(`"amount":{"currency":"EUR"}`):                                false,
		action(`"ref":"r1"`):                                                 false,
		action(`"id":"x"`):                                                   false,
		resource(`"n":9007199254740993,"properties":{"type":"sepa"}`):        true,
		resource(`"n":9007199254740992`):                                     false,
		resource(`"tags":["a","b"]`):                                         true,
		resource(`"tags":["b","a"]`):                                         false,
		resource(`"absent":null`):                                            false,
		with(alice, `"role":"admin"`) + "," + transfer + "," + payment:       false,
		bare + `,"context":{"ref":"r1"}`:                                     true,
		bare + `,"context":{"ref":"r2"}`:                                     false,
		bare + `,"context":{"ref":"r1","more":1}`:                            false,

		alice + "," + payment + `,"evaluations":{"a":{` + status + `},"b":{` + transfer + `}}`:      true,
		alice + "," + payment + `,"options":{},"evaluations":[{` + status + `},{` + transfer + `}]`: true,
		bare + `,"evaluations":[]`:                                      true,
		bare + `,"evaluations":[{` + status + `}]`:                      false,
		bare + `,"context":{"ref":"r2"},"evaluations":[{"context":{}}]`: true,
		bare + `,"context":{"ref":"r2"},"evaluations":[{}]`:             false,
		// Two evaluations do not add up to a third.
		alice + `,"evaluations":[{` + status + "," + payment + `},{` + transfer + `,"resource":{"type":"payment","id":"4"}}]`: false,
	} {
		if err := rar.Cover(claims(t, entry(request)), []authzen.Question{asked}); (err == nil) != want {
			t.Errorf("%s: %v", request, err)
		}
	}
}

func TestAMalformedEntryCoversNothing(t *testing.T) {
	for _, bad := range []string{
		`null`, `"authzen"`, `{"request":{` + bare + `}}`, `{"type":"authzen"}`, `{"type":"authzen","request":[]}`,
		`{"type":"authzen","Request":{` + bare + `}}`, with(entry(bare), `"locations":[]`),
		entry(""), entry(alice + "," + transfer), entry(bare + `,"until":1`), entry(bare + `,"context":"x"`),
		entry(alice + "," + transfer + `,"resource":{"type":"payment"}`), entry(alice + "," + payment + `,"action":{"name":7}`),
		entry(alice + "," + transfer + "," + with(payment, `"properties":[]`)),
		entry(alice + "," + transfer + "," + with(payment, `"tags":[],"properties":{"tags":["a","b"]}`)),
		entry(bare + `,"evaluations":"all"`), entry(bare + `,"evaluations":[{},7]`), entry(bare + `,"evaluations":[{"evaluations":[]}]`),
	} {
		if m := missing(t, rar.Cover(claims(t, bad), []authzen.Question{asked})); !strings.Contains(m.Error(), "[0] is malformed") {
			t.Errorf("%s: %v", bad, m)
		}
		if err := rar.Cover(claims(t, bad, entry(bare)), []authzen.Question{asked}); err != nil {
			t.Errorf("%s spoils a good entry: %v", bad, err)
		}
		if _, err := questionsOf("[" + entry(bare) + "," + bad + "]"); err == nil || !strings.Contains(err.Error(), "[1]") {
			t.Errorf("%s as a document: %v", bad, err)
		}
	}
}

func TestTypeAndClaim(t *testing.T) {
	questions, good := []authzen.Question{asked}, claims(t, strings.Replace(entry(bare), "authzen", "AuthZEN", 1))
	if err := rar.Cover(good, questions); err != nil {
		t.Error(err)
	}
	_ = missing(t, rar.Cover(good, nil))
	_ = missing(t, rar.Cover(good, []authzen.Question{"{"}))
	_ = missing(t, rar.Cover(nil, questions))
	_ = missing(t, rar.Cover(map[string]any{"authorization_details": entry(bare)}, questions))
	_ = missing(t, rar.Cover(claims(t, strings.Replace(entry(bare), "authzen", "payment", 1)), questions))
}

func TestNumbersCompareByValue(t *testing.T) {
	groups := [][]string{{"0", "-0", "0.00e5"}, {"100", "1e2", "100.0", "0.1E+3"}, {"10"}, {"-100"}, {"0.01", "1e-2"}, {"1e999999999"}, {"1e99999999999"}}
	for i, as := range groups {
		for j, bs := range groups {
			for _, b := range bs {
				question := authzen.Question(`{` + bare + `,"context":{"n":` + b + `}}`)
				if err := rar.Cover(claims(t, entry(bare+`,"context":{"n":`+as[0]+`}`)), []authzen.Question{question}); (err == nil) != (i == j) {
					t.Errorf("%s and %s: %v", as[0], b, err)
				}
			}
		}
	}
}

func TestDetailsToRequest(t *testing.T) {
	first := authzen.Question(`{` + bare + `,"context":{"supported_obligations":["log"]}}`)
	second := authzen.Question(`{` + alice + "," + status + "," + payment + `,"context":{"ref":"r1"}}`)
	for _, test := range []struct {
		have, want string
		questions  []authzen.Question
	}{
		{"", entry(bare), []authzen.Question{first}},
		{entry(bare), entry(alice + "," + payment + `,"evaluations":[{` + transfer + `},{` + status + `,"context":{"ref":"r1"}}]`), []authzen.Question{first, second}},
	} {
		details := missing(t, rar.Cover(claims(t, test.have), test.questions)).Details
		got, _ := canon.Append(nil, details)
		if want, _ := canon.Append(nil, claims(t, test.want)["authorization_details"]); string(got) != string(want) {
			t.Errorf(" got %s\nwant %s", got, want)
		}
		if err := rar.Cover(map[string]any{"authorization_details": details}, test.questions); err != nil {
			t.Errorf("the details do not help: %v", err)
		}
	}
}

func TestARefusalStaysSmall(t *testing.T) {
	large := authzen.Question(`{` + bare + `,"context":{"a":"` + strings.Repeat("x", 200<<10) + `"}}`)
	if details := missing(t, rar.Cover(nil, slices.Repeat([]authzen.Question{large}, 1000))).Details; len(details) > 0 {
		t.Error("200 MB of questions are repeated to the caller")
	}
}

// questionsOf returns the questions of a document.
func questionsOf(document string) (questions []authzen.Question, _ error) {
	value, err := canon.Decode([]byte(document))
	if err != nil {
		return nil, err
	}
	requests, err := rar.Requests(value)
	for _, request := range requests {
		question, err := request.Question()
		if err != nil {
			return nil, err
		}
		questions = append(questions, question)
	}
	return questions, err
}

func TestQuestions(t *testing.T) {
	batch := entry(alice + "," + with(payment, `"iban":"NL02"`) + `,"evaluations":{"eval-10":{` + status + `},"eval-2":{` + transfer + `}}`)
	resource := with(payment, `"properties":{"iban":"NL02"}`)
	want := []authzen.Question{
		authzen.Question(`{` + alice + "," + transfer + "," + resource + `,"context":{}}`),
		authzen.Question(`{` + alice + "," + status + "," + resource + `,"context":{}}`),
	}
	for _, document := range []string{batch, "[" + batch + "]", `{"authorization_details":[{"type":"other"},` + batch + `]}`} {
		if got, err := questionsOf(document); err != nil || !slices.Equal(got, want) {
			t.Errorf("%s: %s, %v", document, got, err)
		}
	}
	for document, want := range map[string]string{
		"7": "expected a list", "[]": "no entry", `[{"type":"other"}]`: "no entry",
		entry(alice + "," + payment): "action is missing",
	} {
		if _, err := questionsOf(document); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.80s: %v, want %q", document, err, want)
		}
	}
}

// A document covers its own questions, and so do the details made from them.
func FuzzQuestions(f *testing.F) {
	f.Add(entry(with(alice, `"n":1.50e3`) + "," + transfer + "," + payment))
	f.Add(entry(bare + `,"context":{"a":[null]},"evaluations":{"a":{},"b":{` + status + `,"context":{}}}`))
	f.Fuzz(func(t *testing.T, text string) {
		document, err := canon.Decode([]byte("[" + text + "]"))
		questions, bad := questionsOf("[" + text + "]")
		if err != nil || bad != nil {
			return
		}
		for _, details := range []any{document, missing(t, rar.Cover(nil, questions)).Details} {
			if err := rar.Cover(map[string]any{"authorization_details": details}, questions); err != nil {
				t.Errorf("%v: %v", details, err)
			}
		}
	})
}

// The grants differ only in an attribute, the worst case for a plain index.
func BenchmarkCover(b *testing.B) {
	for _, n := range []int{1, 100, 1000} {
		var entries []string
		var questions []authzen.Question
		for i := range n {
			request := fmt.Sprintf(`%s,"context":{"n":%d}`, bare, i)
			entries, questions = append(entries, entry(request)), append(questions, authzen.Question("{"+request+"}"))
		}
		token := claims(b, entries...)
		b.Run(fmt.Sprint(n), func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				if err := rar.Cover(token, questions); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}
