package decision

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// maxParameter is the most of a PDP's text that goes into one parameter of a challenge.
const maxParameter = 1024

// StepUp is the cause of a step_up refusal: the sign-in that the PDP wants.
type StepUp struct {
	acr   []string // any one will do
	amr   []string // all are needed
	cause error
}

// stepUpFor returns the sign-in that is needed, or nil if the claims already show it.
func stepUpFor(claims map[string]any, acr, amr []string) *StepUp {
	level, _ := claims["acr"].(string)
	methods := words(claims["amr"])
	if (len(acr) == 0 || slices.Contains(acr, level)) &&
		!slices.ContainsFunc(amr, func(method string) bool { return !slices.Contains(methods, method) }) {
		return nil
	}
	return &StepUp{acr: acr, amr: amr}
}

// words reads a space-separated string, or the strings of a list.
func words(value any) (all []string) {
	switch v := value.(type) {
	case string:
		return strings.Fields(v)
	case []any:
		for _, item := range v {
			if word, _ := item.(string); word != "" {
				all = append(all, word)
			}
		}
	}
	return all
}

// Challenge is the value of WWW-Authenticate, after RFC 9470. That has no
// parameter for methods, so amr_values is named as the PDP names it.
func (s *StepUp) Challenge() string {
	return `Bearer error="insufficient_user_authentication", error_description="A stronger sign-in is required"` +
		parameter("acr_values", s.acr) + parameter("amr_values", s.amr)
}

// parameter writes one parameter of a challenge. It leaves out any value that a
// space-separated list cannot carry, since a shortened or cleaned value would
// name another level.
func parameter(name string, values []string) string {
	var kept []string
	room := maxParameter
	for _, value := range values {
		if value != "" && len(value) <= room && !strings.ContainsFunc(value, func(r rune) bool { return r <= ' ' || r > '~' }) {
			kept, room = append(kept, value), room-len(value)-1
		}
	}
	if kept == nil {
		return ""
	}
	// On visible ASCII, Go escapes just what HTTP's quoted-string does.
	return ", " + name + "=" + strconv.Quote(strings.Join(kept, " "))
}

// Error says what the PDP wants.
func (s *StepUp) Error() string {
	text := fmt.Sprintf("the PDP wants acr %.200q and amr %.200q", strings.Join(s.acr, " "), strings.Join(s.amr, " "))
	if s.cause != nil {
		text += "; " + s.cause.Error()
	}
	return text
}

// Unwrap returns what else there is to log, or nil.
func (s *StepUp) Unwrap() error { return s.cause }
