package ask_test

import (
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/authzen-pep/authzen-pep/internal/cli/ask"
)

const question = `{"subject": {"type": "user", "id": "zoë"},` + "\r\n" + `"action": {"name": "read"}, "resource": {"type": "page", "id": "7"}}`

func TestADocumentReadsAsShellsSaveIt(t *testing.T) {
	utf16, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(question)
	if err != nil {
		t.Fatal(err)
	}
	for _, text := range []string{question, "\ufeff" + question, utf16} {
		document, err := ask.Read(strings.NewReader(text))
		if err != nil {
			t.Fatalf("%.10q: %v", text, err)
		}
		if batch, err := document.Batch(); err != nil || batch.Defaults.Subject.ID != "zoë" {
			t.Errorf("%.10q: got %+v, %v", text, batch, err)
		}
	}
}

func TestTheUsualMistakesAreNamed(t *testing.T) {
	for text, want := range map[string]string{
		strings.Replace(question, `"7"`, `"7",`, 1): "line 2 is not valid JSON: a trailing comma",
		"// a note\n" + question:                    "line 1 is not valid JSON: a comment",
		strings.Replace(question, "ë", "\xeb", 1):   "save the file as UTF-8",
	} {
		if _, err := ask.Read(strings.NewReader(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}
