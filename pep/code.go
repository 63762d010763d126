package pep

import "net/http"

// Code names the outcome of a check.
type Code string

// The outcomes. The first three are those of a request that may pass.
const (
	Permitted     Code = "permitted"
	Public        Code = "public"
	Authenticated Code = "authenticated"

	// Answered is a request that gets a [Verdict.Reply] of its own, and is no refusal.
	Answered Code = "answered"

	Denied                           Code = "denied"
	Blocked                          Code = "blocked"
	NoRule                           Code = "no_rule"
	RequirementFailed                Code = "requirement_failed"
	ObligationFailed                 Code = "obligation_failed"
	InsufficientAuthorizationDetails Code = "insufficient_authorization_details"
	InsufficientScope                Code = "insufficient_scope"
	PDPRejected                      Code = "pdp_rejected"

	Unauthenticated Code = "unauthenticated"
	InvalidToken    Code = "invalid_token"
	StepUp          Code = "step_up"

	BadRequest       Code = "bad_request"
	AmbiguousRequest Code = "ambiguous_request"
	MappingError     Code = "mapping_error"
	TooLarge         Code = "too_large"
	Misconfigured    Code = "misconfigured"
	BadResponse      Code = "bad_response"

	PDPUnavailable      Code = "pdp_unavailable"
	IdentityUnavailable Code = "identity_unavailable"
	LookupUnavailable   Code = "lookup_unavailable"
	Overloaded          Code = "overloaded"
)

// Status is the HTTP status that goes with the code: 200 for one that passes or is answered,
// and 403 for one that is unknown.
func (c Code) Status() int {
	switch c {
	case Permitted, Public, Authenticated, Answered:
		return http.StatusOK
	case Unauthenticated, InvalidToken, StepUp:
		return http.StatusUnauthorized
	case BadRequest, AmbiguousRequest, MappingError:
		return http.StatusBadRequest
	case TooLarge:
		return http.StatusRequestEntityTooLarge
	case Misconfigured:
		return http.StatusInternalServerError
	case BadResponse:
		return http.StatusBadGateway
	case PDPUnavailable, IdentityUnavailable, LookupUnavailable, Overloaded:
		return http.StatusServiceUnavailable
	default:
		return http.StatusForbidden
	}
}
