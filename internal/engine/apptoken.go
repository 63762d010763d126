package engine

import (
	"context"
	"errors"

	"github.com/authzen-pep/authzen-pep/internal/apps/apptoken"
	"github.com/authzen-pep/authzen-pep/internal/identity"
)

// signForApp gives the match the token for the app, if the request has an identity
// and may pass with this outcome. A misdirected request gets none even in shadow
// mode, since it may reach another app, which could then act as the caller.
func (c *Check) signForApp(ctx context.Context, outcome error) {
	signer := c.app.Token
	if signer == nil || c.match.Token == nil || c.misdirected != nil {
		return
	}
	if outcome != nil && !errors.Is(outcome, errNotAsked) && !c.excuses(outcome) && !c.shadowed() {
		return
	}
	caller := apptoken.Caller{Subject: c.callerSubject(), Claims: c.match.Token}
	if c.trial != nil {
		c.match.AppToken, c.appTokenErr = signer.Describe(caller)
	} else {
		c.match.AppToken, c.appTokenErr = signer.Header(ctx, caller)
	}
}

// callerSubject is the sub of the caller's credential, whatever id the rule asks about.
func (c *Check) callerSubject() string {
	if c.caller != nil {
		return c.caller.Subject
	}
	return identity.SubjectOf(c.match.Token) // A trial's claims stand in for the credential.
}
