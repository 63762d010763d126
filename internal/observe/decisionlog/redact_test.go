package decisionlog

import (
	"strings"
	"testing"

	"github.com/authzen-pep/authzen-pep/authzen"
	"github.com/authzen-pep/authzen-pep/config"
	"github.com/authzen-pep/authzen-pep/internal/lib/canon"
	"github.com/authzen-pep/authzen-pep/internal/observe"
)

func redaction(t testing.TB, list string) (*Redaction, error) {
	t.Helper()
	node, err := config.Parse("rules.yaml", []byte("redact: "+list))
	if err != nil {
		t.Fatal(err)
	}
	return NewRedaction(node.Get("redact")), node.Err()
}

func TestRedaction(t *testing.T) {
	const full = `{"subject":{"type":"user","id":"alice","properties":{"email":"a@example.com","email2":"b","https://example.com/tel":5}},` +
		`"resource":{"type":"list","id":"alice"},"context":{"cards":[{"pan":"4111","kind":"visa"},{"pan":{"x":1}},7]}}`
	for list, test := range map[string]struct {
		hidden  []string
		subject string
	}{
		`[]`:                         {nil, "alice"},
		`[action.properties.absent]`: {nil, "alice"},
		`[subject.properties.email]`: {[]string{`"a@example.com"`}, "alice"},
		`["subject.properties.https://example.com/tel"]`: {[]string{`5`}, "alice"},
		`[context.cards.pan]`:                            {[]string{`"4111"`, `{"x":1}`}, "alice"},
		`[subject.id, context.cards, context.cards.pan]`: {[]string{`"alice"`, `[{"pan":"4111","kind":"visa"},{"pan":{"x":1}},7]`}, Redacted},
		`[subject]`: {[]string{full[len(`{"subject":`):strings.Index(full, `,"resource"`)]}, Redacted},
	} {
		r, err := redaction(t, list)
		if err != nil {
			t.Fatal(err)
		}
		want := full
		for _, value := range test.hidden {
			want = strings.Replace(want, value, `"[redacted]"`, 1)
		}
		line := parse(t, &observe.Result{Subject: "alice", Questions: []authzen.Question{full}}, r)
		if got := string(line.Evaluations[0].Request); got != want || line.Subject != test.subject {
			t.Errorf("%s gives subject %s and\n%s, want %s and\n%s", list, line.Subject, got, test.subject, want)
		}
	}
}

func TestWhatAPDPEchoesIsRedactedToo(t *testing.T) {
	r, _ := redaction(t, `[subject.id, subject.properties]`)
	line := parse(t, &observe.Result{
		Subject:   "alice",
		Questions: []authzen.Question{`{"subject":{"id":"alice","properties":{"email":"alice@example.com"}}}`},
		Answers:   []authzen.Answer{{Context: `{"reason_admin":"alice is no owner","alice":[1,"alice@example.com"]}`}},
		Error:     "status 400: bad email alice@example.com of alice",
	}, r)
	if want := "status 400: bad email [redacted] of [redacted]"; line.Error != want {
		t.Errorf("got %q, want %q", line.Error, want)
	}
	want := `{"decision":false,"context":{"reason_admin":"[redacted] is no owner","alice":[1,"[redacted]"]}}`
	if got := string(line.Evaluations[0].Response); got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestAnEchoWithEscapesIsRedactedToo(t *testing.T) {
	r, _ := redaction(t, `[subject.id]`)
	line := parse(t, &observe.Result{
		Questions: []authzen.Question{`{"subject":{"id":"CORP\\alice\u0001"}}`},
		Error:     `status 400: {"unknown":"CORP\\alice\u0001"}, which is "CORP\\alice\x01"`,
	}, r)
	if want := `status 400: {"unknown":"[redacted]"}, which is "[redacted]"`; line.Error != want {
		t.Errorf("got %q, want %q", line.Error, want)
	}
}

func TestAPathThatHidesNothingIsAnError(t *testing.T) {
	for list, want := range map[string]string{
		`[subjet.id]`:            `rules.yaml:1:10: cannot redact "subjet.id": a question has no subjet`,
		`[subject.email]`:        "subject has no email",
		`[action.id]`:            "action has no id",
		`[context..a]`:           "names joined by dots",
		`[subject.properties.*]`: "names joined by dots",
		`[""]`:                   "must not be empty",
		`subject.id`:             "must be a list",
	} {
		if _, err := redaction(t, list); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", list, err, want)
		}
	}
}

func FuzzRedaction(f *testing.F) {
	for _, seed := range []string{question, `{"subject": {"i\u0064" : 5 } }`, `{"subject":[{"id":1}]}`, `{"subject":{"id":"a"`, `{"subject":{"id":1,"id":2}}`, `{}{"subject":{"id":1}}`, "["} {
		f.Add(seed)
	}
	r, _ := redaction(f, `[subject.id]`)
	f.Fuzz(func(t *testing.T, text string) {
		redacted := r.apply(text)
		if redacted == Redacted {
			return
		}
		value, err := canon.Decode([]byte(redacted))
		if _, before := canon.Decode([]byte(text)); err != nil && before == nil {
			t.Fatalf("%q became %q: %v", text, redacted, err)
		}
		top, _ := value.(map[string]any)
		if subject, _ := top["subject"].(map[string]any); subject["id"] != nil && subject["id"] != Redacted {
			t.Errorf("%q became %q", text, redacted)
		}
	})
}
