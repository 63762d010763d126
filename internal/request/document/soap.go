package document

import (
	"encoding/xml"
	"errors"
	"strings"
)

// The namespaces of SOAP envelopes.
const (
	soap11 = "http://schemas.xmlsoap.org/soap/envelope/"
	soap12 = "http://www.w3.org/2003/05/soap-envelope"
)

// Envelope is what a SOAP message asks for.
type Envelope struct {
	// Is12 tells SOAP 1.2 from 1.1.
	Is12 bool
	// Operation and Body are the local name and the content of the Body's child.
	Operation string
	Body      any
	// Actions holds each WS-Addressing Action, by which some servers dispatch.
	Actions []string
}

// Envelope reads the root element as a SOAP 1.1 or 1.2 envelope.
func (e *Element) Envelope() (Envelope, error) {
	space := e.name.Space
	if e.name.Local != "Envelope" || space != soap11 && space != soap12 {
		return Envelope{}, errors.New("its root is not a SOAP 1.1 or 1.2 Envelope")
	}
	bodies := e.named("Body")
	if len(bodies) != 1 || bodies[0].name != (xml.Name{Space: space, Local: "Body"}) || len(bodies[0].children) != 1 {
		return Envelope{}, errors.New("it must have one Body, with one element in it")
	}
	headers := e.named("Header")
	if len(headers) > 1 || len(e.children) > 1+len(headers) {
		return Envelope{}, errors.New("its Envelope may hold only a Header and a Body")
	}
	operation := bodies[0].children[0]
	content := operation.member()
	envelope := Envelope{Is12: space == soap12, Operation: content.Name, Body: content.Value}
	if _, isText := content.Value.(string); isText && !operation.hasText() {
		envelope.Body = &Object{}
	} else if content.Flaw != 0 {
		return Envelope{}, errors.New("its operation's text is in pieces")
	}
	for _, header := range headers {
		for _, action := range header.named("Action") {
			if !strings.Contains(action.name.Space, "addressing") {
				continue
			}
			if action.interrupted || len(action.children) > 0 {
				return Envelope{}, errors.New("its Action must be plain text")
			}
			envelope.Actions = append(envelope.Actions, strings.Trim(string(action.text), xmlSpace))
		}
	}
	return envelope, nil
}
