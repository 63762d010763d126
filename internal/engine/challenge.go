package engine

import (
	"errors"
	"strings"

	"github.com/authzen-pep/authzen-pep/internal/decision"
	"github.com/authzen-pep/authzen-pep/pep"
)

// challenge is the WWW-Authenticate value of a 401, by RFC 6750, 7617 or 9470.
func challenge(realm string, basic bool, r *pep.Refusal) string {
	stepUp, isStepUp := errors.AsType[*decision.StepUp](r)
	switch {
	case isStepUp:
		return stepUp.Challenge()
	case basic:
		return "Basic realm=" + quoted(realm) + `, charset="UTF-8"`
	case r.Code == pep.InvalidToken:
		return "Bearer realm=" + quoted(realm) + `, error="invalid_token", error_description=` + quoted(r.Detail)
	}
	return "Bearer realm=" + quoted(realm)
}

// quoted keeps to the characters that RFC 6750 allows, which need no escapes.
func quoted(text string) string {
	return `"` + strings.Map(func(r rune) rune {
		switch {
		case r == '"':
			return '\''
		case r < ' ' || r > '~' || r == '\\':
			return '?'
		}
		return r
	}, text) + `"`
}
