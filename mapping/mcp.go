package mapping

import (
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/authzen-pep/authzen-pep/authzen"
	"github.com/authzen-pep/authzen-pep/internal/request/mcp"
	"github.com/authzen-pep/authzen-pep/internal/rules/expr"
	"github.com/authzen-pep/authzen-pep/mapping/internal/question"
	"github.com/authzen-pep/authzen-pep/pep"
)

// Message is what a request under an mcp rule says.
type Message struct {
	// ID is the JSON-RPC id as JSON text, or empty if there is none.
	ID string
	// Method is empty in a client's response, and in the GET or DELETE of a session.
	Method string
	// Name is the tool, prompt, resource or task that the method acts on, if it has one.
	Name string
}

// ReadMessage reads the request of an mcp rule, which must be done before its questions
// are made. It refuses a token that lacks a scope. It does nothing under any other rule.
func (m *Match) ReadMessage() error {
	if m.Rule.MCP == nil {
		return nil
	}
	if !m.hasMessage {
		message, err := m.readMessage()
		m.Message, m.hasMessage = Message(message), err == nil
		if err != nil {
			return err
		}
	}
	if t := m.tool(); t != nil && t.name != m.Message.Name {
		return &pep.Refusal{Code: pep.AmbiguousRequest, Detail: "The tool's name differs from a known one only in case or outer space."}
	}
	granted := grantedScopes(m.Token)
	missing := slices.DeleteFunc(m.Scopes(), func(scope string) bool { return slices.Contains(granted, scope) })
	switch {
	case len(missing) == 0:
		return nil
	case m.Token == nil:
		return &pep.Refusal{Code: pep.Unauthenticated, Detail: "The request has no credential."}
	}
	return &pep.Refusal{Code: pep.InsufficientScope, Detail: "The token lacks these scopes: " + strings.Join(missing, " ") + "."}
}

func (m *Match) readMessage() (message mcp.Message, _ error) {
	body, _, err := m.view.Field("body")
	switch method := m.request.Method; {
	case m.request.Headers.Get("upgrade") != "":
		return message, &pep.Refusal{Code: pep.BadRequest, Detail: "The messages of an upgraded connection could not be checked."}
	case m.view.Method != method:
		return message, &pep.Refusal{Code: pep.AmbiguousRequest, Detail: "An MCP request cannot override its method."}
	case method == http.MethodPost && err == nil:
		return mcp.Read(m.request.Headers, body)
	case method != http.MethodPost && (len(m.request.Body) > 0 || !slices.Contains([]string{http.MethodGet, http.MethodHead, http.MethodDelete}, method)):
		return message, &pep.Refusal{Code: pep.BadRequest, Detail: "An MCP server takes a message by POST, and a GET or a DELETE without a body."}
	case err != nil:
		return message, err
	}
	return message, message.CheckHeaders(m.request.Headers, nil)
}

// tool returns what the rules say of the tool that is called, or nil.
func (m *Match) tool() *tool {
	if m.Message.Method != "tools/call" {
		return nil
	}
	return m.Rule.MCP.tools[foldedName(m.Message.Name)]
}

// Scopes lists the scopes that the request of an mcp rule needs, as far as it has been read.
func (m *Match) Scopes() []string {
	scopes := slices.Clone(m.Rule.MCP.scopes)
	if t := m.tool(); t != nil {
		scopes = append(scopes, t.scopes...)
	}
	slices.Sort(scopes)
	return slices.Compact(scopes)
}

// grantedScopes reads the claims scope and scp, each a list or a text with spaces.
func grantedScopes(token map[string]any) (scopes []string) {
	for _, claim := range []any{token["scope"], token["scp"]} {
		items, isList := claim.([]any)
		if !isList {
			items = []any{claim}
		}
		for _, item := range items {
			text, _ := item.(string)
			scopes = append(scopes, strings.Split(text, " ")...)
		}
	}
	return scopes
}

// messageTemplates returns nil for a method that is not known.
func (m *Match) messageTemplates() []question.Template {
	if t := m.tool(); t != nil {
		return t.questions
	}
	return m.Rule.MCP.methods[m.Message.Method]
}

// messageQuestions makes the questions of an MCP message. Some need none.
func (m *Match) messageQuestions(searched authzen.Target) ([]authzen.Question, error) {
	if err := m.ReadMessage(); err != nil || mcp.Message(m.Message).NeedsNoDecision() {
		return nil, err
	}
	templates := m.messageTemplates()
	if templates == nil {
		return nil, &pep.Refusal{Code: pep.Denied, Detail: fmt.Sprintf("The method %.64q is not one that can be checked.", m.Message.Method)}
	}
	body, _, err := m.view.Field("body")
	if err != nil {
		return nil, err
	}
	params, _, _ := expr.Field(body, "params")
	defer func() { m.params = nil }()
	questions, err := m.fillWith(nil, params, templates, searched)
	if err != nil || m.Message.Method != "subscriptions/listen" {
		return questions, err
	}
	return m.addSubscriptions(questions, params)
}

// addSubscriptions asks about each resource that a client listens to, as the older protocol's resources/subscribe does.
func (m *Match) addSubscriptions(questions []authzen.Question, params any) ([]authzen.Question, error) {
	wanted, _, err := expr.Field(params, "notifications")
	if err == nil {
		wanted, _, err = expr.Field(wanted, "resourceSubscriptions")
	}
	uris, isList := wanted.([]any)
	if err == nil && !isList && wanted != nil {
		err = errors.New("resourceSubscriptions is not a list")
	}
	if err == nil {
		err = checkCount(len(questions) + len(uris))
	}
	for i := 0; i < len(uris) && err == nil; i++ {
		uri, _ := uris[i].(string)
		if err = mcp.CheckURI(uri); err == nil {
			questions, err = m.fillWith(questions, map[string]any{"uri": uri}, m.Rule.MCP.methods["resources/subscribe"], "")
		}
	}
	if err != nil {
		return nil, question.Unmappable("its subscriptions", err)
	}
	return questions, nil
}

// fillWith appends the questions of these templates, with that value of params.
func (m *Match) fillWith(questions []authzen.Question, params any, templates []question.Template, searched authzen.Target) ([]authzen.Question, error) {
	m.params = params
	return m.fillAll(questions, templates, searched)
}

// listedQuestions appends the questions that the use of a listed item would ask,
// leaving out those that depend on more than its name.
func (m *Match) listedQuestions(questions []authzen.Question, list string, item any) ([]authzen.Question, error) {
	use := mcp.Lists[list+"/list"]
	value, _, _ := expr.Field(item, use.Key)
	name, _ := value.(string)
	if name == "" {
		return nil, fmt.Errorf("one of its %s has no %s", list, use.Key)
	}
	templates := m.Rule.MCP.methods[use.UsedBy]
	if t := m.Rule.MCP.tools[foldedName(name)]; list == "tools" && t != nil {
		templates = slices.DeleteFunc(slices.Clone(t.questions), m.Rule.needsMoreThanName)
	}
	return m.fillWith(questions, map[string]any{use.Key: name}, templates, "")
}
