package engine

import (
	"context"
	"errors"
	"time"

	"github.com/authzen-pep/authzen-pep/authzen"
	"github.com/authzen-pep/authzen-pep/internal/apps"
	"github.com/authzen-pep/authzen-pep/internal/decision/rar"
	"github.com/authzen-pep/authzen-pep/internal/observe/decisionlog"
	"github.com/authzen-pep/authzen-pep/internal/observe/telemetry"
	"github.com/authzen-pep/authzen-pep/mapping"
	"github.com/authzen-pep/authzen-pep/pep"
)

// check is the state of one request on its way.
type check struct {
	*Options
	request *pep.Request
	start   time.Time
	span    telemetry.Span
	trial   *Trial // nil in a real check

	// app stays the same for the whole check, whatever is reloaded meanwhile.
	app   *apps.App
	match *mapping.Match
	// permit is the PDP's answer to the first question, once all are permitted.
	permit   *authzen.Answer
	searches map[string]any
	// mayExcuse lets the request pass if the PDP turns out to be unavailable.
	mayExcuse bool

	record decisionlog.Record
}

var (
	errDenyRule     = &pep.Refusal{Code: pep.Denied, Detail: "Access is denied.", Cause: errors.New("the rule has access: deny")}
	errNoCredential = &pep.Refusal{Code: pep.Unauthenticated, Detail: "The request has no credential."}
)

// decide is the way of a request. It may pass, under the code, only if there is no error.
func (c *check) decide(ctx context.Context) (pep.Code, error) {
	var err error
	c.app = c.Apps.For(c.request.Host)
	c.match, err = c.app.Rules.Match(c.request)
	rule := c.match.Rule
	switch {
	case c.isPreflight(err):
		c.match.Rule = nil
		return pep.Public, nil
	case err != nil:
		return "", c.refuseUnidentified(ctx, err)
	case rule.Access == mapping.Deny:
		return "", c.refuseUnidentified(ctx, errDenyRule)
	case rule.Access == mapping.Public:
		return pep.Public, c.match.Require()
	}

	if err := c.identify(ctx); err != nil {
		return "", err
	}
	if c.match.Token == nil && !rule.Anonymous {
		return "", errNoCredential
	}
	if err := c.match.Require(); err != nil {
		return "", err
	}
	if rule.Access == mapping.Authenticated {
		return pep.Authenticated, nil
	}

	if c.record.Questions, err = c.match.Questions(ctx); err != nil {
		return "", err
	}
	if rule.NeedsAuthorizationDetails {
		if err := rar.Cover(c.match.Token, c.record.Questions); err != nil {
			return "", err
		}
	}
	return pep.Permitted, c.ask(ctx)
}

// isPreflight reports whether the request passes as a CORS preflight, which
// needs no rule, but must be one that the app can read in only one way.
func (c *check) isPreflight(matchErr error) bool {
	if !c.app.CORS.Preflight(c.request) {
		return false
	}
	return matchErr == nil || refusalOf(matchErr).Code == pep.NoRule || refusalOf(matchErr).Code == pep.MappingError
}

// identify gives the match the caller's claims, if there is a credential.
func (c *check) identify(ctx context.Context) error {
	if c.trial != nil && c.trial.Claims != nil {
		c.match.Token = c.trial.Claims
		c.record.Subject, _ = c.trial.Claims["sub"].(string)
		return nil
	}
	caller, err := c.app.Identity.Identify(ctx, c.request)
	if err == nil && caller != nil {
		c.match.Token, c.record.Subject = caller.Claims, caller.Subject
	}
	return err
}

// refuseUnidentified returns a refusal that holds for every caller. Shadow mode
// still wants to know who it is: to choose the mode, and for the log.
func (c *check) refuseUnidentified(ctx context.Context, err error) error {
	if c.Shadow || c.match.MayShadow() {
		_ = c.identify(ctx) // a bad credential is no credential here
	}
	return err
}

func (c *check) shadowed() bool { return c.Shadow || c.match.Shadowed() }
