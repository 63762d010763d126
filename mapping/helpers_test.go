package mapping_test

import (
	"errors"
	"strings"
	"testing"

	"github.com/authzen-pep/authzen-pep/config"
	"github.com/authzen-pep/authzen-pep/mapping"
	"github.com/authzen-pep/authzen-pep/pep"
)

func compileWith(text string, options mapping.Options) (*mapping.Rules, error) {
	file, err := config.Parse("testdata/rules.yaml", []byte("version: 1\n"+text))
	if err != nil {
		return nil, err
	}
	return mapping.Compile(file, options)
}

func compile(t testing.TB, text string) *mapping.Rules {
	t.Helper()
	rules, err := compileWith(text, mapping.Options{})
	if err != nil {
		t.Fatal(err)
	}
	return rules
}

// newRequest reads "METHOD [host]/target", then header lines, then after an empty line a body.
func newRequest(text string) *pep.Request {
	head, body, _ := strings.Cut(text, "\n\n")
	lines := strings.Split(head, "\n")
	method, url, _ := strings.Cut(lines[0], " ")
	slash := strings.Index(url, "/")
	r := &pep.Request{Method: method, Scheme: "https", Host: "app.test", Target: url[slash:], Body: []byte(body), BodyState: pep.BodyWhole}
	if slash > 0 {
		r.Host = url[:slash]
	}
	for _, line := range lines[1:] {
		name, value, _ := strings.Cut(line, ": ")
		r.Headers = append(r.Headers, pep.Header{Name: name, Value: value})
	}
	return r
}

// mustMatch matches a request by alice.
func mustMatch(t testing.TB, rules *mapping.Rules, text string) *mapping.Match {
	t.Helper()
	m, err := rules.Match(newRequest(text))
	if err != nil {
		t.Fatalf("%s: %v", text, err)
	}
	m.Token = map[string]any{"sub": "alice", "roles": []any{"editor"}}
	return m
}

// codeOf returns the code of a refusal, or "" for nil.
func codeOf(err error) string {
	if refusal, ok := errors.AsType[*pep.Refusal](err); ok {
		return string(refusal.Code)
	}
	if err != nil {
		return "no refusal: " + err.Error()
	}
	return ""
}
