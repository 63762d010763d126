package decision_test

import (
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/authzen-pep/authzen-pep/authzen"
	"github.com/authzen-pep/authzen-pep/internal/decision/rar"
	"github.com/authzen-pep/authzen-pep/internal/lib/canon"
	"github.com/authzen-pep/authzen-pep/pep"
)

func TestDocumentedExamples(t *testing.T) {
	page, err := os.ReadFile("../../docs/guides/decisions.md")
	if err != nil {
		t.Fatal(err)
	}
	blocks := regexp.MustCompile("(?s)```(?:json|http)\r?\n(.*?)\r?\n```").FindAllStringSubmatch(string(page), -1)
	if len(blocks) != 5 {
		t.Fatalf("the page has %d examples; give each a check here", len(blocks))
	}
	reason, stepUp, header, obligation, details := blocks[0][1], blocks[1][1], blocks[2][1], blocks[3][1], blocks[4][1]
	f := compile(t, hooks)

	c := caseOf(deny(reason))
	c.Headers = pep.Headers{{Name: "accept-language", Value: "nl"}}
	if got := f.outcome(t, c).Detail; got != "Vraag het de eigenaar." {
		t.Errorf("reason: %q", got)
	}
	if got := "WWW-Authenticate: " + challenge(t, f.outcome(t, caseOf(deny(stepUp)))); got != header {
		t.Errorf("challenge: %s", got)
	}
	if got := f.outcome(t, caseOf(permit(obligation))); got.Code != pep.Permitted {
		t.Errorf("obligation: %v", got)
	}
	f.wantDone(t, `{"id":"1","properties":{"body":"Record 7 was read.","to":"audit@example.com"},"type":"notification"}`)

	claims, _ := canon.DecodeObject([]byte(`{"authorization_details":` + details + `}`))
	const transfer = `{"subject":{"type":"user","id":"alice"},"action":{"name":"transfer","properties":{"amount":N}},"resource":{"type":"payment","id":"123"},"context":{}}`
	for amount, want := range map[string]bool{"123.5": true, "124": false} {
		if err := rar.Cover(claims, []authzen.Question{authzen.Question(strings.Replace(transfer, "N", amount, 1))}); (err == nil) != want {
			t.Errorf("a transfer of %s: %v", amount, err)
		}
	}
}
