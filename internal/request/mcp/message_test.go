package mcp_test

import (
	"errors"
	"testing"

	"github.com/authzen-pep/authzen-pep/internal/request/document"
	"github.com/authzen-pep/authzen-pep/internal/request/mcp"
	"github.com/authzen-pep/authzen-pep/pep"
)

func read(t *testing.T, text string, headers ...pep.Header) (mcp.Message, error) {
	t.Helper()
	body, err := document.JSON([]byte(text), "", nil)
	if err != nil {
		t.Fatal(err)
	}
	return mcp.Read(append(headers, pep.Header{Name: "content-type", Value: "application/json"}), body)
}

func TestAHeaderMirrorsTheVeryNumberInTheBody(t *testing.T) {
	for _, c := range []struct {
		body, header string
		agrees       bool
	}{
		{"42", "42", true},
		{"42.0", "42", true},
		{"42", "43", false},
		{"9007199254740993", "9007199254740993", true},
		{"9007199254740993", "9007199254740992", false},
		{"-9007199254740993", "-9007199254740992", false},
	} {
		call := `{"jsonrpc":"2.0","id":1,"method":"tools/call","params":{"name":"get","arguments":{"id":` + c.body + `}}}`
		_, err := read(t, call, pep.Header{Name: "mcp-param-id", Value: c.header})
		if c.agrees && err != nil || !c.agrees && !errors.Is(err, mcp.ErrMismatch) {
			t.Errorf("%+v: got %v", c, err)
		}
	}
}

func TestTheURIOfACompletionIsCheckedLikeAnyOther(t *testing.T) {
	for reference, odd := range map[string]bool{
		`{"type":"ref/resource","uri":"file:///public/{path}"}`:          false,
		`{"type":"ref/prompt","name":".."}`:                              false,
		`{"type":"ref/resource","uri":"file:///public/../secret/{id}"}`:  true,
		`{"type":"ref/resource","uri":"file:///public/%2e%2e/secret"}`:   true,
		`{"type":"ref/resource","uri":"FILE:///secret/{id}"}`:            true,
		`{"type":"ref/resource","uri":"file:///a","uri":"file:///a/.."}`: true,
	} {
		_, err := read(t, `{"jsonrpc":"2.0","id":1,"method":"completion/complete","params":{"ref":`+reference+`}}`)
		if refusal, refused := errors.AsType[*pep.Refusal](err); refused != odd || refused && refusal.Code != pep.AmbiguousRequest {
			t.Errorf("%s: got %v", reference, err)
		}
	}
}
