package authzen_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/authzen-pep/authzen-pep/authzen"
)

func ExampleRequest_Question() {
	question, err := authzen.Request{
		Subject:  authzen.Entity{Type: "user", ID: "alice"},
		Action:   authzen.Action{Name: "read"},
		Resource: authzen.Entity{Type: "document", ID: "7", Properties: map[string]any{"pages": 3}},
	}.Question()
	fmt.Println(question, err)
	// Output: {"subject":{"type":"user","id":"alice"},"action":{"name":"read"},"resource":{"type":"document","id":"7","properties":{"pages":3}},"context":{}} <nil>
}

func TestParseQuestionIsCanonical(t *testing.T) {
	for text, want := range map[string]string{
		`{"context": {"b": 1, "a": 2}, "other": 1, "resource": {"id": "7", "type": "d", "properties": {}},
		  "action": {"name": "r"}, "subject": {"id": {"n": 1}, "type": "u"}}`: `{"subject":{"type":"u","id":{"n":1}},"action":{"name":"r"},` +
			`"resource":{"type":"d","id":"7"},"context":{"a":2,"b":1}}`,
		`{"resource": {"type": "d"}}`: `{"resource":{"type":"d"},"context":{}}`,
	} {
		if got, err := authzen.ParseQuestion([]byte(text)); err != nil || string(got) != want {
			t.Errorf("got %s, %v; want %s", got, err, want)
		}
	}
}

func TestParseQuestionNamesWhatIsWrong(t *testing.T) {
	for text, want := range map[string]string{
		`[]`:                             "not a JSON object",
		`{"subject": "alice"}`:           "subject must be an object",
		`{"action": {"name": 1}}`:        "action.name must be a string",
		`{"context": {}, "context": {}}`: "duplicate",
	} {
		if _, err := authzen.ParseQuestion([]byte(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v; want %s", text, err, want)
		}
	}
}
