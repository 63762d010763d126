package decision

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/authzen-pep/authzen-pep/authzen"
	"github.com/authzen-pep/authzen-pep/internal/decision/obligation"
	"github.com/authzen-pep/authzen-pep/internal/lib/canon"
	"github.com/authzen-pep/authzen-pep/internal/rules/expr"
	"github.com/authzen-pep/authzen-pep/pep"
)

// Callers get these details if the PDP gives no reason. What an operator needs
// to know goes in the refusal's cause.
const (
	deniedDetail      = "The policy does not allow this request."
	rejectedDetail    = "The policy service rejected the question about this request."
	obligationDetail  = "The policy allows this request on a condition that could not be met."
	stepUpDetail      = "This request needs a stronger sign-in."
	unavailableDetail = "The policy service is unavailable. Try again shortly."
)

// finding is what one answer amounts to.
type finding struct {
	*authzen.Answer
	stepUp *StepUp // what the token lacks
	unmet  error   // the first demand of the context that was not met
}

// rank orders outcomes. A caller is sent to sign in again only if nothing else
// is known to stand in the way; pdp_unavailable is last since a rule may let it pass.
type rank int

const (
	denied rank = iota
	rejected
	obligationFailed
	stepUp
	unavailable
	permitted
)

func (f *finding) rank() rank {
	switch {
	case errors.Is(f.Err, authzen.ErrRejected):
		return rejected
	case f.Err != nil:
		return unavailable
	case f.Decision && f.unmet != nil:
		return obligationFailed
	case f.stepUp != nil:
		return stepUp
	case f.Decision:
		return permitted
	}
	return denied
}

// judge carries out the obligations of every answer, whatever the outcome.
func (e *Enforcer) judge(ctx context.Context, c *Case) error {
	findings := make([]*finding, len(c.Answers))
	var pending []obligation.Obligation
	var owners []*finding
	for i := range c.Answers {
		f := &finding{Answer: &c.Answers[i]}
		findings[i] = f
		for _, o := range e.read(c, c.Questions[i], f) {
			pending = append(pending, o)
			owners = append(owners, f)
			// Past the limit, one obligation of each answer is enough to fail that answer.
			if len(pending) > obligation.MaxPerRequest {
				break
			}
		}
	}
	for i, err := range e.carryOut(ctx, c, pending) {
		owners[i].unmet = cmp.Or(owners[i].unmet, err)
	}
	return e.refusal(c, findings)
}

func (e *Enforcer) carryOut(ctx context.Context, c *Case, pending []obligation.Obligation) []error {
	if c.Shadow || len(pending) == 0 {
		return e.runner.Check(pending)
	}
	return e.runner.Run(ctx, c.Call, pending)
}

// read fills in the finding, and returns the obligations that need a webhook.
func (e *Enforcer) read(c *Case, question authzen.Question, f *finding) []obligation.Obligation {
	if f.Err != nil || f.Context == "" || e.plainPermit(f.Answer) {
		return nil
	}
	members, err := canon.DecodeObject([]byte(f.Context))
	if err != nil {
		f.unmet = fmt.Errorf("reading the decision's context: %w", err)
	}
	if len(members) == 0 {
		return nil
	}
	obligations, err := e.obligationsOf(members)
	f.unmet = err
	if !f.Decision {
		f.stepUp = stepUpFor(c.Claims, words(members["acr_values"]), words(members["amr_values"])).orRecent(c.Claims, members["max_age"])
	} else if e.strict && err == nil {
		f.unmet = unread(members, slices.Concat(e.reads, c.ContextReads))
	}
	var pending []obligation.Obligation
	for _, o := range obligations {
		switch o.Type {
		case obligation.StepUp:
			f.stepUp = cmp.Or(f.stepUp, stepUpFor(c.Claims, []string{o.ACR}, o.AMR))
			continue
		case obligation.SessionTermination:
			request, err := question.Request()
			o.SubjectType, f.unmet = request.Subject.Type, cmp.Or(f.unmet, err)
		}
		pending = append(pending, o)
	}
	return pending
}

// obligationsOf returns the well-formed obligations even beside an error.
func (e *Enforcer) obligationsOf(members map[string]any) ([]obligation.Obligation, error) {
	var standard, own any
	var failure error
	if !e.reshapes {
		standard = members["obligations"]
	}
	if e.obligations != nil {
		own, failure = e.obligations.Value(expr.Map{"context": members})
		if failure != nil {
			own, failure = nil, fmt.Errorf("decision.obligations: %w", failure)
		}
	}
	obligations, err := obligation.Parse(standard, own)
	return obligations, cmp.Or(failure, err)
}

// refusal returns the refusal for the first finding of the worst rank, or nil if all are permits.
func (e *Enforcer) refusal(c *Case, findings []*finding) error {
	worst := slices.MinFunc(findings, func(a, b *finding) int { return cmp.Compare(a.rank(), b.rank()) })
	// A failure is logged even where it does not decide the outcome.
	unmet := worst.unmet
	for _, f := range findings {
		unmet = cmp.Or(unmet, f.unmet)
	}
	switch worst.rank() {
	case permitted:
		return nil
	case unavailable:
		return &pep.Refusal{Code: pep.PDPUnavailable, Detail: unavailableDetail, Cause: worst.Err}
	case rejected:
		return &pep.Refusal{Code: pep.PDPRejected, Detail: rejectedDetail, Cause: joinErrors(worst.Err, unmet)}
	case obligationFailed:
		return &pep.Refusal{Code: pep.ObligationFailed, Detail: obligationDetail, Cause: unmet}
	case stepUp:
		user, admin := e.reasons(worst.Context, c.Headers)
		worst.stepUp.cause = joinErrors(admin, unmet)
		return &pep.Refusal{Code: pep.StepUp, Detail: cmp.Or(user, stepUpDetail), Cause: worst.stepUp}
	case denied:
	}
	user, admin := e.reasons(worst.Context, c.Headers)
	return &pep.Refusal{Code: pep.Denied, Detail: cmp.Or(user, deniedDetail), Cause: joinErrors(admin, unmet)}
}

// joinErrors is [errors.Join] on one line.
func joinErrors(a, b error) error {
	if a == nil || b == nil {
		return cmp.Or(a, b)
	}
	return fmt.Errorf("%w; %w", a, b)
}
