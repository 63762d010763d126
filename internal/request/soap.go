package request

import (
	"cmp"
	"slices"
	"strings"

	"github.com/authzen-pep/authzen-pep/internal/request/document"
	"github.com/authzen-pep/authzen-pep/pep"
)

// soap is request.soap. It has no members if the body is empty.
func (v *View) soap() (any, error) { return v.cache().soap.get(v.parseSOAP) }

func (v *View) parseSOAP() (any, error) {
	content, err := v.content()
	if err != nil {
		return nil, err
	}
	header := v.request.Headers.Get("soapaction")
	if len(header) > 1 && header[0] == '"' && header[len(header)-1] == '"' {
		header = header[1 : len(header)-1]
	}
	if len(content) == 0 && header == "" {
		return map[string]any{}, nil
	}
	envelope, parameter, err := v.envelope(content)
	if err != nil {
		return nil, err
	}
	// Servers dispatch by any of these, so all must agree with the body.
	actions := append([]string{header, parameter}, envelope.Actions...)
	if envelope.Is12 {
		actions[0], actions[1] = parameter, header
	}
	if slices.ContainsFunc(actions, func(action string) bool { return !v.settings.leadsTo(action, envelope.Operation) }) {
		return nil, refuseWithRemedy(pep.AmbiguousRequest, "The SOAP action does not name the operation in the body.",
			"app.soap_actions would allow one that is named otherwise")
	}
	return map[string]any{"action": cmp.Or(actions...), "operation": envelope.Operation, "body": envelope.Body}, nil
}

// envelope returns the message, and the action parameter of its Content-Type.
func (v *View) envelope(content []byte) (_ document.Envelope, action string, _ error) {
	media, err := v.mediaType()
	if err != nil {
		return document.Envelope{}, "", err
	}
	if media.format != xmlFormat {
		return document.Envelope{}, "", refuse(pep.BadRequest, "A SOAP message must have the Content-Type text/xml or application/soap+xml.")
	}
	root, err := v.xml(content, media)
	if err != nil {
		return document.Envelope{}, "", err
	}
	envelope, err := root.Envelope()
	return envelope, media.params["action"], malformed("SOAP", err)
}

// leadsTo reports whether a server that dispatches by this action runs the operation.
func (s *Settings) leadsTo(action, operation string) bool {
	if stated, ok := s.soapActions[action]; ok {
		return stated == operation
	}
	// A "," or a quote means that the proxy joined two headers.
	return action == "" || !strings.ContainsAny(action, `,"`) && action[strings.LastIndexAny(action, "/#:")+1:] == operation
}
