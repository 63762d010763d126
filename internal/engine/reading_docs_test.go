package engine_test

import (
	"cmp"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/authzen-pep/authzen-pep/pep"
)

func TestRequestsPage(t *testing.T) {
	page, err := os.ReadFile("../../docs/reference/requests.md")
	if err != nil {
		t.Fatal(err)
	}
	block := func(language string) string {
		_, rest, _ := strings.Cut(string(page), "```"+language+"\n")
		text, _, _ := strings.Cut(rest, "\n```")
		return text
	}
	post := func(method, target, contentType, body string) *pep.Request {
		return &pep.Request{
			Method: method, Host: "shop.example.com", Target: target, Body: []byte(body), BodyState: pep.BodyWhole,
			Headers: pep.Headers{{Name: "content-type", Value: contentType}},
		}
	}

	judge := readingJudge(t, block("yaml"))
	rows := regexp.MustCompile("(?m)^\\| `([A-Z]+) (/\\S*)` \\|(?: `(.*?)`)? \\| (?:Asks )?`(.*?)`").FindAllStringSubmatch(string(page), -1)
	if len(rows) < 7 {
		t.Fatalf("found only %d examples", len(rows))
	}
	for _, row := range rows {
		asked, outcome := judge(post(row[1], row[2], "application/x-www-form-urlencoded", row[3]))
		if got := cmp.Or(asked, string(outcome.Verdict.Code)); got != row[4] {
			t.Errorf("%s: got %s", row[0], got)
		}
	}

	const sendsBody = `
version: 1
identity: [{header: {claims: {sub: x-user}}}]
rules: [{match: {path: /}, evaluation: {context: $request.body}}]
`
	_, outcome := readingJudge(t, sendsBody)(post("POST", "/", "text/xml", block("xml")))
	if questions := outcome.Result.Questions; len(questions) != 1 || !strings.Contains(string(questions[0]), `"context":`+block("json")) {
		t.Errorf("the XML example asks %s", questions)
	}
}
