package decisionlog

import (
	"bytes"
	"errors"
	"os"
	"slices"
	"strings"
	"testing"
	"time"
	"unicode"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/authzen-pep/authzen-pep/authzen"
	"github.com/authzen-pep/authzen-pep/internal/observe"
	"github.com/authzen-pep/authzen-pep/pep"
)

const question = `{"subject":{"type":"user","id":"alice"},"action":{"name":"can_read"},"resource":{"type":"document","id":"7"},"context":{}}`

func sample() *observe.Result {
	return &observe.Result{
		Time:      time.Date(2026, 3, 4, 6, 6, 7, 123456789, time.FixedZone("", 3600)),
		Duration:  1042 * time.Microsecond,
		RequestID: "5f0c7c1e-8a53-4b0e-9d2c-3f6f1b7a9e10",
		TraceID:   "4bf92f3577b34da6a3ce929d0e0e4736",
		Method:    "GET", Host: "docs.example.com", Path: "/documents/7",
		App: "docs", RulesVersion: "3b7d0c41e9a2", Rule: "read-document", Subject: "alice",
		Code: pep.Permitted, Status: 200, Enforced: true, Cache: "miss",
		Questions: []authzen.Question{question},
		Answers:   []authzen.Answer{{Decision: true}},
	}
}

type parsed struct {
	Path        string              `json:"path"`
	Subject     string              `json:"subject"`
	Error       string              `json:"error"`
	Params      map[string][]string `json:"params"`
	Omitted     int                 `json:"evaluations_omitted"`
	Evaluations []struct {
		Request  jsontext.Value `json:"request"`
		Response jsontext.Value `json:"response"`
	} `json:"evaluations"`
}

// parse fails unless the record makes one line of strict JSON that is safe to print.
func parse(t *testing.T, r *observe.Result, redact *Redaction) parsed {
	t.Helper()
	text, ended := bytes.CutSuffix(Append(nil, r, redact), []byte("\n"))
	unsafe := func(r rune) bool { return unicode.In(r, unicode.Cc, unicode.Zl, unicode.Zp, unicode.Bidi_Control) }
	var line parsed
	if err := json.Unmarshal(text, &line); err != nil || !ended || bytes.ContainsFunc(text, unsafe) {
		t.Fatalf("not a safe line of JSON (%v): %q", err, text)
	}
	return line
}

func TestTheLineInTheManualIsWhatIsWritten(t *testing.T) {
	manual, err := os.ReadFile("../../../docs/reference/decision-log.md")
	if err != nil {
		t.Fatal(err)
	}
	_, example, _ := strings.Cut(string(manual), "```json\n")
	example, _, _ = strings.Cut(example, "```")
	if got, want := string(Append(nil, sample(), nil)), strings.ReplaceAll(example, "\n ", ""); got != want {
		t.Errorf("got  %swant %s", got, want)
	}
}

func TestAnEmptyResultHasEveryMemberButParams(t *testing.T) {
	want := `{"v":1,"time":"0001-01-01T00:00:00Z","request_id":"","trace_id":"","method":"","host":"","path":"","app":"","rule":"",` +
		`"subject":"","code":"","status":0,"enforced":false,"cache":"none","duration_ms":0.000,"error":"","evaluations":[]}` + "\n"
	if got := string(Append(nil, &observe.Result{}, nil)); got != want {
		t.Errorf("got  %swant %s", got, want)
	}
}

func TestResponses(t *testing.T) {
	r := &observe.Result{
		Questions: slices.Repeat([]authzen.Question{question}, 5),
		Answers: []authzen.Answer{
			{Context: "{\n  \"reason_admin\": \"a\u2028b\"\n}"},
			{Err: errors.New("timeout")},
			{Context: `{"cut":`},
			{Decision: true, Context: `{"a":"` + strings.Repeat("x", maxEvaluations) + `"}`},
		},
	}
	var got []string
	for _, evaluation := range parse(t, r, nil).Evaluations {
		got = append(got, string(evaluation.Response))
	}
	want := []string{
		`{"decision":false,"context":{"reason_admin":"a\u2028b"}}`,
		"",
		`{"decision":false,"context":"{\"cut\":"}`,
		`{"decision":true,"context_omitted":true}`,
		"",
	}
	if !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestALineIsBoundedAndSaysWhatItLeavesOut(t *testing.T) {
	large := authzen.Question(`{"context":{"a":"` + strings.Repeat("x", 200<<10) + `"}}`)
	r := &observe.Result{
		Path:      "/" + strings.Repeat("é", 1<<20),
		Params:    map[string][]string{"flood": slices.Repeat([]string{"value"}, 1<<16), "op": {"delete"}},
		Questions: slices.Repeat([]authzen.Question{large}, 1000),
	}
	line, flood := parse(t, r, nil), parse(t, r, nil).Params["flood"]
	if size := len(Append(nil, r, nil)); size > 2<<20 {
		t.Errorf("the line has %d bytes", size)
	}
	if !strings.HasSuffix(line.Path, "é…") || flood[len(flood)-1] != "…" || !slices.Equal(line.Params["op"], []string{"delete"}) {
		t.Errorf("path ends in %q, flood in %q, op is %q", line.Path[len(line.Path)-8:], flood[len(flood)-1], line.Params["op"])
	}
	if line.Omitted == 0 || line.Omitted+len(line.Evaluations) != 1000 {
		t.Errorf("%d evaluations and %d omitted, of 1000", len(line.Evaluations), line.Omitted)
	}
}

func FuzzAppend(f *testing.F) {
	for _, seed := range []string{"", "plain", "a\"b\\c\r\n{\"v\":1}", "\xff\xc3", "\x1b[2J\x7f\u009b\u202e\u2029😀", `{"a":1,"a":2}`, `{"a":"\ud800"}`} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		r := &observe.Result{
			RequestID: text, TraceID: text, Method: text, Host: text, Path: text, App: text, Rule: text, Subject: text,
			Code: pep.Code(text), Cache: text, Error: text, Params: map[string][]string{text: {text}},
		}
		asked, err := authzen.Request{Subject: authzen.Entity{ID: text}}.Question()
		r.Questions, r.Answers = []authzen.Question{asked}, []authzen.Answer{{Context: text}}
		line := parse(t, r, nil)
		if len(text) <= maxText && line.Path != string([]rune(text)) {
			t.Errorf("%q came back as %q", text, line.Path)
		}
		if again, _ := authzen.ParseQuestion(line.Evaluations[0].Request); err == nil && again != asked {
			t.Errorf("%s came back as %s", asked, again)
		}
	})
}

func BenchmarkAppend(b *testing.B) {
	for name, redaction := range map[string]*Redaction{"plain": nil, "redacted": {paths: []string{"subject.id"}, subject: true}} {
		b.Run(name, func(b *testing.B) {
			r, line := sample(), []byte(nil)
			b.ReportAllocs()
			for b.Loop() {
				line = Append(line[:0], r, redaction)
			}
		})
	}
}
