package dialect

import (
	"fmt"
	"maps"

	"github.com/authzen-pep/authzen-pep/authzen"
	"github.com/authzen-pep/authzen-pep/internal/lib/canon"
)

// Draft00 is the draft of July 2024. It has the single evaluation only, and
// attributes stand beside an entity's type and id.
type Draft00 struct{}

// Traits implements [Codec].
func (Draft00) Traits() Traits { return Traits{RequestID: true, AnyID: true} }

// Carries implements [Codec].
func (Draft00) Carries(query authzen.Query) error {
	if query.For != "" {
		return errNoSearch
	}
	_, err := flatten(query.Question)
	return err
}

// Ask implements [Codec] for one question.
func (Draft00) Ask(_ authzen.Call, questions []authzen.Question, _ Semantic) (Message, error) {
	body, err := flatten(questions[0])
	return Message{Evaluation, pathPrefix + "evaluation", body}, err
}

// Answers implements [Codec].
func (Draft00) Answers(body []byte, _ []authzen.Question, _ Semantic) ([]authzen.Answer, error) {
	answer, err := readEvaluation(body)
	return []authzen.Answer{answer}, err
}

// Search implements [Codec].
func (Draft00) Search(authzen.Call, authzen.Query, string) (Message, error) {
	return Message{}, errNoSearch
}

// Results implements [Codec].
func (Draft00) Results([]byte, authzen.Query) (Page, error) { return Page{}, errNoSearch }

func flatten(question authzen.Question) (string, error) {
	body, err := canon.DecodeObject([]byte(question))
	if err != nil {
		return "", fmt.Errorf("reading a question: %w", err)
	}
	for _, part := range [][]string{{"subject", "type", "id"}, {"action", "name"}, {"resource", "type", "id"}} {
		member, _ := body[part[0]].(map[string]any)
		properties, _ := member["properties"].(map[string]any)
		for _, name := range part[1:] {
			if _, collides := properties[name]; collides {
				return "", fmt.Errorf("the draft-00 dialect puts properties beside %[1]s.%[2]s, "+
					"so %[1]s.properties.%[2]s needs another name", part[0], name)
			}
		}
		delete(member, "properties")
		maps.Copy(member, properties)
	}
	return text(body)
}
