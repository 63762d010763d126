package dialect

import (
	"testing"

	"github.com/authzen-pep/authzen-pep/authzen"
	"github.com/authzen-pep/authzen-pep/internal/lib/canon"
)

const sample = `{"subject":{"type":"user","id":"a"},"action":{"name":"read"},"resource":{"type":"doc","id":"1"},"context":{}}`

var codecs = []Codec{V1{}, NLGov{}, Draft00{}, Draft2023{}}

// holds reports whether a JSON value has a member "decision" with this value anywhere.
func holds(value, decision any) bool {
	switch v := value.(type) {
	case map[string]any:
		for name, member := range v {
			if name == "decision" && member == decision || holds(member, decision) {
				return true
			}
		}
	case []any:
		for _, item := range v {
			if holds(item, decision) {
				return true
			}
		}
	}
	return false
}

func FuzzReplies(f *testing.F) {
	for _, seed := range []string{
		`{"decision":true}`, "{\"decision\":false}\n", `{"decision":true}}`,
		`{"decision":true,"context":{"a":1}}`,
		`{"decision":false,"Decision":true}`,
		`{"evaluations":[{"decision":true},{"decision":false,"context":{"error":{"status":404}}}]}`,
		`{"results":[{"type":"doc","id":"1"}],"page":{"next_token":"a"}}`,
		`{"decisions":[{"action":"read","resource":{"id":"1","attributeNames":["a"]},"decision":"deny","reason_ids":[1]}],"reasons":[{"id":1,"reason_user":{"en":"no"}}]}`,
		`{"exp":1,"decisions":[{"actions":["read"],"subject":{"format":"email","email":"a"},"decision":"allow"}],"nextPageToken":"a"}`,
	} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, body []byte) {
		// A space in front sends any reply to the parser.
		quick, err := readEvaluation(body)
		if parsed, parseErr := readEvaluation(append([]byte(" "), body...)); quick.Decision != parsed.Decision || (err == nil) != (parseErr == nil) {
			t.Errorf("got %+v, %v; the parser gives %+v, %v", quick, err, parsed, parseErr)
		}
		reply, _ := canon.Decode(body)
		for _, codec := range codecs {
			for _, questions := range [][]authzen.Question{{sample}, {sample, sample}} {
				answers, err := codec.Answers(body, questions, ExecuteAll)
				if err != nil {
					continue
				}
				if codec.Traits().Batches && len(answers) != len(questions) {
					t.Errorf("%T: %d answers to %d questions", codec, len(answers), len(questions))
				}
				for _, answer := range answers {
					if answer.Decision && (answer.Err != nil || !holds(reply, true) && !holds(reply, "allow")) {
						t.Errorf("%T: got %+v of a reply without a permit", codec, answer)
					}
				}
			}
			for _, target := range []authzen.Target{authzen.Subjects, authzen.Resources, authzen.Actions} {
				page, _ := codec.Results(body, authzen.Query{For: target, Question: sample})
				for _, result := range page.Results {
					if _, err := canon.DecodeObject([]byte(result.JSON)); err != nil {
						t.Errorf("%T: result %s: %v", codec, result.JSON, err)
					}
				}
			}
		}
	})
}

func FuzzQuestions(f *testing.F) {
	f.Add(sample)
	f.Add(`{"subject":{"type":"aliases","properties":{"identifiers":[{"format":"email"}]}},"resource":{"id":7,"properties":{"properties":{"type":1}}}}`)
	f.Add(`{"subject":"a","context":null}`)
	f.Fuzz(func(t *testing.T, text string) {
		question := authzen.Question(text)
		for _, codec := range codecs {
			query := authzen.Query{For: authzen.Resources, Question: question}
			_ = codec.Carries(query)
			batch, batchErr := codec.Ask(authzen.Call{}, []authzen.Question{question, question}, ExecuteAll)
			search, searchErr := codec.Search(authzen.Call{}, query, "a")
			_, canonical := authzen.ParseQuestion([]byte(text))
			for body, err := range map[string]error{batch.Body: batchErr, search.Body: searchErr} {
				if _, bad := Split(authzen.Question(body)); err == nil && canonical == nil && bad != nil {
					t.Errorf("%T wrote %s: %v", codec, body, bad)
				}
			}
		}
	})
}
