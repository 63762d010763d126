package decision

import (
	"cmp"
	"fmt"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"
)

// maxParameter is the most of a PDP's text that goes into one parameter of a challenge.
const maxParameter = 1024

// StepUp is the cause of a step_up refusal: the sign-in that the PDP wants.
type StepUp struct {
	acr []string // any one will do
	amr []string // all are needed
	// maxAge is the most seconds since the user logged in, or "" if any number will do.
	maxAge string
	cause  error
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

// orRecent adds the max_age of a decision's context to a step-up, which may be nil. On its
// own, max_age asks for one only if the claims show no login that is as recent.
func (s *StepUp) orRecent(claims map[string]any, maxAge any) *StepUp {
	text := fmt.Sprint(maxAge)
	seconds, err := strconv.ParseUint(text, 10, 31)
	if err != nil {
		return s
	}
	loggedIn, _ := strconv.ParseFloat(fmt.Sprint(claims["auth_time"]), 64) // Without it, the login counts as old.
	if s == nil && float64(time.Now().Unix())-loggedIn <= float64(seconds) {
		return nil
	}
	s = cmp.Or(s, &StepUp{})
	s.maxAge = text
	return s
}

// Params returns what asks an OpenID Connect issuer for this sign-in. No parameter
// names methods, so for those the user must sign in anew.
func (s *StepUp) Params() url.Values {
	params := url.Values{}
	if levels := listable(s.acr); levels != "" {
		params.Set("acr_values", levels)
	}
	if s.maxAge != "" {
		params.Set("max_age", s.maxAge)
	}
	if len(s.amr) > 0 {
		params.Set("max_age", "0")
	}
	return params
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
		parameter("acr_values", s.acr) + parameter("amr_values", s.amr) + parameter("max_age", []string{s.maxAge})
}

// parameter writes one parameter of a challenge.
func parameter(name string, values []string) string {
	list := listable(values)
	if list == "" {
		return ""
	}
	// On visible ASCII, Go escapes just what HTTP's quoted-string does.
	return ", " + name + "=" + strconv.Quote(list)
}

// listable joins values with spaces. It leaves out any that such a list cannot
// carry, since a shortened or cleaned value would name another level.
func listable(values []string) string {
	var kept []string
	room := maxParameter
	for _, value := range values {
		if value != "" && len(value) <= room && !strings.ContainsFunc(value, func(r rune) bool { return r <= ' ' || r > '~' }) {
			kept, room = append(kept, value), room-len(value)-1
		}
	}
	return strings.Join(kept, " ")
}

// Error says what the PDP wants.
func (s *StepUp) Error() string {
	text := fmt.Sprintf("the PDP wants acr %.200q and amr %.200q", strings.Join(s.acr, " "), strings.Join(s.amr, " "))
	if s.maxAge != "" {
		text += ", within " + s.maxAge + " seconds"
	}
	if s.cause != nil {
		text += "; " + s.cause.Error()
	}
	return text
}

// Unwrap returns what else there is to log, or nil.
func (s *StepUp) Unwrap() error { return s.cause }
