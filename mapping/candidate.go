package mapping

import (
	"errors"
	"fmt"
	"reflect"
	"slices"

	"github.com/authzen-pep/authzen-pep/internal/rules/partial"
	"github.com/authzen-pep/authzen-pep/mapping/internal/question"
	"github.com/authzen-pep/authzen-pep/pep"
)

// candidate describes the match of a request that is known only in part.
func (m *Match) candidate(err error) partial.Candidate {
	c := partial.Candidate{Assumed: m.assumer.assumed, Shadow: m.mode.shadow}
	if err == nil {
		c.Rule, c.Access = m.Rule.Name, string(m.Rule.Access)
		c.MCP, c.Filter = m.Rule.MCP != nil, m.describeFilter()
		err = m.addReadings(&c)
	}
	c.Refusal, _ = errors.AsType[*pep.Refusal](err)
	return c
}

// addReadings gives the candidate what [Match.Require] and [Match.Questions] would check.
func (m *Match) addReadings(c *partial.Candidate) error {
	appendNew := func(list, more []partial.Question) []partial.Question {
		return append(list, slices.DeleteFunc(more, func(q partial.Question) bool {
			return slices.ContainsFunc(list, func(known partial.Question) bool { return reflect.DeepEqual(known, q) })
		})...)
	}
	for _, reading := range append([]*Match{m}, m.others...) {
		for _, e := range slices.Concat(reading.Rule.defaultRequire, reading.Rule.require) {
			c.Require = append(c.Require, e.String())
		}
		for _, used := range reading.Rule.usedLookups {
			c.Require = append(c.Require, "the lookup "+used.Name+" "+used.Source)
		}
		if m.Rule.Access != Ask || reading.Rule.Access != Ask {
			continue
		}
		var own partial.Candidate
		if err := reading.fillKnown(&own); err != nil {
			return err
		}
		c.Require = append(c.Require, own.Require...)
		c.Questions, c.Each = appendNew(c.Questions, own.Questions), c.Each+own.Each
		if m.Rule.Anonymous {
			c.Anonymous = appendNew(c.Anonymous, own.Anonymous)
		}
	}
	if c.Each != "" && (len(m.others) > 0 || c.MCP) { // Which logged question was made by which template is unknown.
		unknown := partial.NewQuestion()
		for _, member := range question.Members {
			unknown.Unknown[member] = c.Each
		}
		c.Questions = []partial.Question{unknown}
		c.Anonymous = c.Anonymous[:min(len(c.Anonymous), 1)]
		copy(c.Anonymous, c.Questions)
	}
	return nil
}

// fillKnown gives the candidate its questions, as far as they are known.
func (m *Match) fillKnown(c *partial.Candidate) (err error) {
	templates := m.Rule.questions
	if m.Rule.MCP != nil {
		templates = m.assumeMessage(c)
	}
	items, itemsKnown := oneItem, m.assumer.known.All(m.Rule.each.Reads())
	if !itemsKnown {
		c.Each = fmt.Sprint(m.Rule.each.Skeleton())
	} else if items, err = m.items(); err != nil {
		return err
	}
	known := func(read []string) bool {
		isTool := m.params != nil && slices.Equal(read, []string{"params", "name"})
		return read[0] == "item" && itemsKnown || read[0] == "server" || isTool || m.assumer.known(read)
	}
	fill := func(list []partial.Question, template question.Template) ([]partial.Question, error) {
		q, err := template.FillKnown((*variables)(m), known)
		return append(list, q), err
	}
	for _, m.item = range items {
		for _, template := range templates {
			if c.Questions, err = fill(c.Questions, template); err != nil {
				return err
			}
			if !m.Rule.Anonymous {
				continue
			}
			template.Subject = m.Rule.anonymous
			if c.Anonymous, err = fill(c.Anonymous, template); err != nil {
				return err
			}
		}
	}
	return nil
}

// assumeMessage gives the match what is known of its MCP message, and the candidate
// the scopes that it needs. It returns the templates of the message's questions.
func (m *Match) assumeMessage(c *partial.Candidate) []question.Template {
	m.Message = Message{Method: m.assumer.message.Method, Name: m.assumer.message.Tool}
	for _, scope := range m.Scopes() {
		c.Require = append(c.Require, "the scope "+scope)
	}
	switch m.Message.Method {
	case "tools/call":
		m.params = map[string]any{"name": m.Message.Name}
	case "subscriptions/listen":
		c.Each = "$params.notifications.resourceSubscriptions"
	}
	return m.messageTemplates()
}

// describeFilter gives the list of the rule's filter and the sources of its question, or "".
func (m *Match) describeFilter() string {
	f := m.Rule.Filter
	if f == nil {
		return ""
	}
	q, err := f.question.FillKnown((*variables)(m), func([]string) bool { return false })
	return fmt.Sprint(f.List, q.Values, q.Unknown, err)
}
