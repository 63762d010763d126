package engine

import (
	"context"
	"errors"

	"github.com/authzen-pep/authzen-pep/internal/decision/rar"
	"github.com/authzen-pep/authzen-pep/internal/engine/proxy"
	"github.com/authzen-pep/authzen-pep/internal/identity"
	"github.com/authzen-pep/authzen-pep/internal/request"
	"github.com/authzen-pep/authzen-pep/mapping"
	"github.com/authzen-pep/authzen-pep/pep"
)

var (
	errDenyRule     = &pep.Refusal{Code: pep.Denied, Detail: "Access is denied.", Cause: errors.New("the rule has access: deny")}
	errNoCredential = &pep.Refusal{Code: pep.Unauthenticated, Detail: "The request has no credential."}
)

// decide is the way of a request. It returns the code of a pass, or an error.
func (c *Check) decide(ctx context.Context) (pep.Code, error) {
	err := c.findRule()
	rule := c.match.Rule
	switch {
	case c.isForLogin():
		return "", c.serveLogin(ctx)
	case c.isBackChannel():
		return "", c.serveBackChannel(ctx)
	case c.isPreflight(err):
		c.match.Rule = nil
		return pep.Public, nil
	case err != nil:
		return "", c.refuseAnyone(ctx, err)
	case rule.Access == mapping.Deny:
		return "", c.refuseAnyone(ctx, errDenyRule)
	case rule.Reply != nil:
		return "", c.answer()
	}

	if rule.Access != mapping.Public {
		if err := c.identify(ctx); err != nil {
			return "", err
		}
		if c.match.Token == nil && !rule.Anonymous {
			return "", errNoCredential
		}
		if err := c.checkSession(ctx); err != nil {
			return "", err
		}
	}
	if err := c.readForRule(); err != nil {
		return "", err
	}
	if rule.LooksUp {
		return c.applyWithLookups(ctx)
	}
	return c.apply(ctx)
}

// apply takes a request whose caller is known through its rule.
func (c *Check) apply(ctx context.Context) (_ pep.Code, err error) {
	rule := c.match.Rule
	switch err := c.match.Require(); {
	case err != nil:
		return "", err
	case rule.Access == mapping.Public:
		return pep.Public, nil
	case rule.Access == mapping.Authenticated:
		return pep.Authenticated, nil
	}

	if c.questions, err = c.match.Questions(ctx); err != nil {
		return "", err
	}
	if len(c.questions) == 0 && rule.MCP != nil { // A ping, for one, needs no decision.
		return pep.Authenticated, nil
	}
	if rule.NeedsAuthorizationDetails {
		if err := rar.Cover(c.match.Token, c.questions); err != nil {
			return "", err
		}
	}
	if err := c.ask(ctx); err != nil {
		return "", err
	}
	return pep.Permitted, nil
}

// findRule chooses the app, reads the request and matches it. There is a match
// afterwards, even with an error.
func (c *Check) findRule() (err error) {
	if c.app == nil {
		c.app, c.misdirected = c.options.Apps.Choose(&c.call.Request)
		c.visit = c.app.Identity.Visit(&c.call.Request)
	}
	if c.options.Apps.Several() {
		c.meter.Owner.App = c.app.Name
	}
	c.match, err = c.app.Rules.Match(&c.call.Request)
	c.meter.match = c.match
	if len(c.app.LogParams) > 0 && !identity.IsLoginPath(c.call.Request.Target) { // They may take a parse of the body, which the meter must see.
		c.params = request.LoggedParams(&c.call.Request, c.app.LogParams)
	}
	if c.misdirected != nil {
		c.match.Rule = nil
		return c.misdirected
	}
	return err
}

// readForRule returns an error unless the check has all that its rule needs of the exchange.
func (c *Check) readForRule() error {
	if c.match.Rule.Filter != nil && !c.call.FiltersResponse {
		return errCannotFilter
	}
	if err := c.needBody(); err != nil {
		return err
	}
	return c.match.ReadMessage()
}

// isPreflight reports whether the request passes as a CORS preflight, which
// needs no rule, but must be one that the app can read in only one way.
func (c *Check) isPreflight(matchErr error) bool {
	if c.misdirected != nil || !c.app.CORS.Preflight(&c.call.Request) {
		return false
	}
	code := proxy.RefusalOf(matchErr).Code
	return matchErr == nil || code == pep.NoRule || code == pep.MappingError
}

// identify gives the match the caller's claims, if there is a credential.
func (c *Check) identify(ctx context.Context) error {
	if c.trial != nil && c.trial.Claims != nil {
		c.match.Token = c.trial.Claims
		c.subject, _ = c.trial.Claims["sub"].(string)
		return nil
	}
	var err error
	if c.caller == nil {
		c.caller, err = c.app.Identity.IdentifyVisitor(ctx, &c.call.Request, c.visit, c.options.logouts())
	}
	if c.caller != nil {
		c.match.Token, c.subject = c.caller.Claims, c.caller.Subject
		c.meter.Owner.Subject = c.caller.Subject
		return c.checkBlocks()
	}
	return err
}

// refuseAnyone returns err, a refusal that holds whoever the caller is. Shadow
// mode still needs the caller's identity, to choose the mode and for the log.
func (c *Check) refuseAnyone(ctx context.Context, err error) error {
	if c.options.Shadow || c.match.MayShadow() {
		_ = c.identify(ctx) // A bad credential counts as none here.
	}
	return err
}

func (c *Check) shadowed() bool {
	if c.isForLogin() || c.isBackChannel() { // Any rule that enforces may have sent the browser to log in.
		return c.options.Shadow || c.app.Rules.AlwaysShadows()
	}
	return c.options.Shadow || c.match.Shadowed()
}
