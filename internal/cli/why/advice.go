package why

import (
	"strings"

	"github.com/authzen-pep/authzen-pep/internal/engine"
	"github.com/authzen-pep/authzen-pep/internal/identity"
	"github.com/authzen-pep/authzen-pep/pep"
)

// nextStep says what to do about each outcome. None of it tells the reader to weaken a rule.
var nextStep = map[pep.Code]string{
	pep.Permitted:     "The PDP permitted this request. If the caller saw an error, it came from the app or the proxy.",
	pep.Public:        "The request needed no credential. If the caller saw an error, it came from the app or the proxy.",
	pep.Authenticated: "A credential was enough for this request. If the caller saw an error, it came from the app or the proxy.",
	pep.Answered:      "The server answered this request itself: it was a step of a login, a renewal or a logout, or asked for the metadata of an MCP server. There is nothing to do.",

	pep.Denied: "If this caller should be let in, change the policy or its data at the PDP. 'authzen-pep replay' then shows whom else that affects.",
	pep.NoRule: "If the app has this route, add a rule. 'authzen-pep learn' drafts one from this log, and 'authzen-pep replay --rules' tries it.",

	pep.Blocked:                          "An operator has blocked this subject, so the PDP was not asked. 'authzen-pep block --list' shows until when.",
	pep.RequirementFailed:                "Compare the caller's claims with the rule's require. The PDP was not asked.",
	pep.ObligationFailed:                 "The PDP's permit came with a duty that was not met. Check the webhook for it under obligations.",
	pep.InsufficientAuthorizationDetails: "The client must get a token whose authorization_details cover this request.",
	pep.InsufficientScope:                "The client must get a token with the scopes that the challenge names. An MCP client does so by itself, if the issuer grants them.",
	pep.PDPRejected:                      "The PDP could not use the question. Compare it with what the PDP expects, and correct the rule's evaluation.",

	pep.Unauthenticated: "The caller must log in. If they had, check that identity in the rules looks where the client puts its credential.",
	pep.InvalidToken:    "The caller must log in again. If that does not help, check the issuer and the audiences under identity, and the clocks.",
	pep.StepUp:          "The caller must log in again, as strongly or as recently as the PDP's answer asks.",

	pep.BadRequest:       "Have the client correct the request. Change a setting under app only if the app really reads requests that way.",
	pep.AmbiguousRequest: "Have the client send the request in a form with one meaning. Change a setting under app only if the app really reads requests that way.",
	pep.MappingError:     "The request or the token lacks something that the rule reads. 'authzen-pep explain' shows what the rule makes of a request.",
	pep.TooLarge:         "Have the client send less at once, or raise the limit that the error names.",
	pep.BadResponse:      "The app ran the request, but its response was held back. Compare what it sent with the rule's filter.",
	pep.Misconfigured:    "The fault is on our side. Compare the proxy's configuration with what 'authzen-pep proxy-config' prints for these rules.",

	pep.PDPUnavailable:      "Nothing was decided, so the caller can try again. Check the PDP with 'authzen-pep check --online'.",
	pep.IdentityUnavailable: "Nothing was decided, so the caller can try again. Check the source of identity with 'authzen-pep check --online'.",
	pep.LookupUnavailable:   "Nothing was decided, so the caller can try again. Check the service that the error names; 'authzen-pep explain' makes the same call.",
	pep.Overloaded:          "Nothing was decided, so the caller can try again. Look for a slow PDP or source of identity at that time.",
}

func (s *Story) advice() (steps []string) {
	switch step, known := nextStep[s.Code]; {
	case s.Code == pep.Denied && strings.HasPrefix(s.Error, engine.OtherOrigin):
		steps = append(steps, "Another origin sent this with the user's login, so the PDP was not asked. Name that origin in cors.origins only if it is yours.")
	case s.Code == pep.Denied && s.Rule == "" && identity.IsLoginPath(s.Path):
		steps = append(steps, "The logout came from another site, an image or a frame. The user must follow a link or a form of the app itself.")
	case s.Code == pep.Denied && len(s.Evaluations) == 0 && s.isMCP:
		steps = append(steps, "The MCP method is not one that can be checked, so it is refused for everyone and the PDP was not asked.")
	case s.Code == pep.Denied && len(s.Evaluations) == 0:
		steps = append(steps, "The rule has access: deny, so it refuses everyone and the PDP was not asked.")
	case s.Code == pep.Unauthenticated && len(s.Evaluations) > 0:
		steps = append(steps, "The PDP does not permit this to a caller without a credential.", step)
	case known:
		steps = append(steps, step)
	default:
		steps = append(steps, "See the outcomes in the manual's page on rules.")
	}
	switch {
	case s.Cache == "stale":
		steps = append(steps, "The PDP gave no answer, so an expired one was used. Check the PDP with 'authzen-pep check --online'.")
	case s.Cache == "hit" && s.refused():
		steps = append(steps, "If the policy has changed since the PDP was asked, wait for the answer to expire, or drop it with 'authzen-pep purge'.")
	}
	if s.VersionNow != "" {
		steps = append(steps, "The rules have changed since. 'authzen-pep explain' shows what they do now.")
	}
	return steps
}
