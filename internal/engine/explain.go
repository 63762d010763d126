package engine

import (
	"cmp"
	"errors"
	"net/http"
	"slices"
	"strings"

	"github.com/authzen-pep/authzen-pep/internal/decision"
	"github.com/authzen-pep/authzen-pep/internal/decision/rar"
	"github.com/authzen-pep/authzen-pep/internal/engine/refusal"
	"github.com/authzen-pep/authzen-pep/internal/identity"
	"github.com/authzen-pep/authzen-pep/pep"
)

// explain makes the verdict of a refusal, with all that helps the caller to go on.
func (c *Check) explain(r *pep.Refusal) pep.Verdict {
	verdict, sent := pep.Verdict{Code: r.Code, Detail: r.Detail}, &c.call.Request
	if c.app == nil {
		return verdict
	}
	verdict.Response = c.app.CORS.Headers(sent)
	if missing, ok := errors.AsType[*rar.Missing](r); ok && r.Code == pep.InsufficientAuthorizationDetails {
		verdict.Members = map[string]any{"authorization_details": missing.Details}
	}
	switch rule := c.match.Rule; {
	case c.login != nil && (r.Code == pep.Answered || r.Code.Status() == http.StatusUnauthorized || c.isForLogin()):
		c.wordForLogin(&verdict)
	case r.Code == pep.Answered && c.isBackChannel():
		verdict.Reply = logoutReply
	case r.Code == pep.Answered:
		verdict.Reply = rule.Reply
	case rule != nil && rule.MCP != nil && r.Code != "":
		c.wordForMCP(&verdict, r)
	}
	if r.Code.Status() != http.StatusUnauthorized {
		return verdict
	}
	// Logging in again would not step up, so a browser would be redirected for ever.
	if r.Code != pep.StepUp && c.login == nil && sent.Method == http.MethodGet && refusal.PrefersHTML(sent.Headers) {
		var err error
		if verdict.Location, err = c.match.LoginURL(); err != nil {
			c.options.Logger.Warn("login_url cannot be made, so the caller gets a challenge", "app", c.app.Name, "error", err)
		}
	}
	if verdict.Location == "" {
		value := challenge(cmp.Or(c.app.Name, "app"), c.match.Rule != nil && c.match.Rule.BasicChallenge, identity.ChallengeFor(sent.Headers, r), r) + c.mcpChallenge()
		verdict.Response = append(slices.Clip(verdict.Response), pep.Header{Name: "www-authenticate", Value: value})
	}
	return verdict
}

// challenge is the WWW-Authenticate value of a 401, by RFC 6750, 7617, 9449 or 9470.
func challenge(realm string, basic bool, parts identity.Challenge, r *pep.Refusal) string {
	stepUp, isStepUp := errors.AsType[*decision.StepUp](r)
	switch {
	case isStepUp:
		return parts.Scheme + strings.TrimPrefix(stepUp.Challenge(), "Bearer") + parts.Rest
	case basic:
		return "Basic realm=" + quoted(realm) + `, charset="UTF-8"`
	case r.Code == pep.InvalidToken:
		return parts.Scheme + " realm=" + quoted(realm) + ", error=" + quoted(parts.Error) + ", error_description=" + quoted(r.Detail) + parts.Rest
	}
	return parts.Scheme + " realm=" + quoted(realm) + parts.Rest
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
