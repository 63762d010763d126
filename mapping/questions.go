package mapping

import (
	"context"
	"fmt"
	"time"

	"github.com/authzen-pep/authzen-pep/authzen"
	"github.com/authzen-pep/authzen-pep/mapping/internal/question"
	"github.com/authzen-pep/authzen-pep/pep"
)

// The limits on the questions of one request.
const (
	maxQuestions     = 1000
	maxQuestionBytes = 32 << 20
)

// Questions returns what the PDP must permit, every one of them. There is at
// least one if the rule's access is [Ask], except for an MCP message that needs no
// decision. Only the deadline of ctx is heeded.
func (m *Match) Questions(ctx context.Context) ([]authzen.Question, error) {
	questions, err := m.QuestionsFor(ctx, "")
	if err != nil {
		return nil, err
	}
	return m.addOtherQuestions(ctx, questions)
}

// QuestionsFor is [Match.Questions] for a search. Of an entity that is searched
// for it makes only the type, and so reads nothing that the rest of it needs.
func (m *Match) QuestionsFor(ctx context.Context, searched authzen.Target) ([]authzen.Question, error) {
	if m.Rule.MCP != nil {
		return m.messageQuestions(searched)
	}
	items, err := m.items()
	if err != nil {
		return nil, err
	}
	count := len(items) * len(m.Rule.questions)
	if err := checkCount(count); err != nil {
		return nil, err
	}
	questions, size := make([]authzen.Question, 0, count), 0
	for _, item := range items {
		m.item = item
		first := len(questions)
		if questions, err = m.fillAll(questions, m.Rule.questions, searched); err != nil {
			return nil, err
		}
		for _, q := range questions[first:] {
			size += len(q)
		}
		if size > maxQuestionBytes {
			return nil, &pep.Refusal{Code: pep.TooLarge, Detail: fmt.Sprintf("The request maps to more than %d MiB of questions.", maxQuestionBytes>>20)}
		}
		if len(questions) < count && expired(ctx) {
			return nil, &pep.Refusal{Code: pep.TooLarge, Detail: "The request maps to more questions than can be made in time."}
		}
	}
	return questions, nil
}

func checkCount(questions int) error {
	if questions > maxQuestions {
		return &pep.Refusal{Code: pep.TooLarge, Detail: fmt.Sprintf("The request maps to %d questions, and the limit is %d.", questions, maxQuestions)}
	}
	return nil
}

// oneItem stands for the items of a rule without each, whose questions are asked once.
var oneItem = []any{nil}

func (m *Match) items() ([]any, error) {
	if m.Rule.each == nil {
		return oneItem, nil
	}
	items, err := m.Rule.each.Items((*variables)(m))
	if err == nil && len(items) == 0 {
		err = fmt.Errorf("%v is an empty list", m.Rule.each.Skeleton())
	}
	if err != nil {
		return nil, question.Unmappable("the list of items", err)
	}
	return items, nil
}

// Searches returns the rule's searches by name.
func (m *Match) Searches() (map[string]authzen.Query, error) {
	if len(m.Rule.searches) == 0 {
		return nil, nil
	}
	queries := map[string]authzen.Query{}
	for _, s := range m.Rule.searches {
		q, err := m.fill(s.template, s.target)
		if err != nil {
			return nil, err
		}
		queries[s.name] = authzen.Query{For: s.target, Question: q}
	}
	return queries, nil
}

// Subject returns the id under which the rule knows the caller, or "".
func (m *Match) Subject() string {
	switch {
	case m.Rule == nil:
		return ""
	case m.Token == nil:
		return m.Rule.anonymous.ID((*variables)(m))
	}
	return m.Rule.evaluation.Subject.ID((*variables)(m))
}

// fillAll appends the questions of these templates.
func (m *Match) fillAll(questions []authzen.Question, templates []question.Template, searched authzen.Target) ([]authzen.Question, error) {
	for _, template := range templates {
		if searched != "" {
			template = question.Template{}.SearchOver(template, searched)
		}
		q, err := m.fill(template, searched)
		if err != nil {
			return nil, err
		}
		questions = append(questions, q)
	}
	return questions, nil
}

func (m *Match) fill(template question.Template, searched authzen.Target) (authzen.Question, error) {
	if m.Token == nil && m.Rule.Anonymous && searched != authzen.Subjects {
		template.Subject = m.Rule.anonymous
	}
	return template.Fill((*variables)(m))
}

func expired(ctx context.Context) bool {
	deadline, has := ctx.Deadline()
	return has && !time.Now().Before(deadline)
}
