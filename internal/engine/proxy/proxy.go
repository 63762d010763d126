// Package proxy is the contract between the front ends and the engine. A front
// end describes the request, and what its proxy can and cannot do, in a [Call].
// The verdict that it gets back is final: the front end only translates it, so
// the decision log says what the caller got.
package proxy

import (
	"context"
	"errors"
	"fmt"
	"time"

	"golang.org/x/net/http/httpguts"

	"github.com/authzen-pep/authzen-pep/internal/engine/refusal"
	"github.com/authzen-pep/authzen-pep/internal/lib/limit"
	"github.com/authzen-pep/authzen-pep/pep"
)

// MaxWaiting is how many checks may wait for other services at once. Envoy's
// circuit breaker opens at 1,024 requests, and could then let requests in.
const MaxWaiting = 1000

// OwnFault is all that a caller is told of a fault in this program.
const OwnFault = "The authorization service failed."

// NoRoom is what a caller is told of a request for which there is no memory or processor.
const NoRoom = "Too many large requests are being checked. Try again."

// ErrNoRoom refuses a request that does not fit in the budget of memory.
var ErrNoRoom = &pep.Refusal{Code: pep.Overloaded, Detail: NoRoom, Cause: limit.ErrNoMemory}

// ErrTooManyArriving refuses a request that may not wait for its own bytes.
var ErrTooManyArriving = &pep.Refusal{Code: pep.Overloaded, Detail: "Too many requests are arriving. Try again.", Cause: limit.ErrTooManyArriving}

// RefusalOf returns the refusal in err. An error without one is our own fault.
func RefusalOf(err error) *pep.Refusal {
	if r, ok := errors.AsType[*pep.Refusal](err); ok {
		return r
	}
	return &pep.Refusal{Code: pep.Misconfigured, Detail: OwnFault, Cause: err}
}

// VerdictOf returns the verdict that refuses a request for err. [Call.Refuse] completes it.
func VerdictOf(err error, requestID string) pep.Verdict {
	r := RefusalOf(err)
	return pep.Verdict{Code: r.Code, Detail: r.Detail, RequestID: requestID}
}

// Misconfigured returns the refusal for a proxy that is set up wrongly.
func Misconfigured(remedy string) error {
	return &pep.Refusal{Code: pep.Misconfigured, Detail: "The proxy did not describe the request as expected.", Cause: errors.New(remedy)}
}

// Decider gives final verdicts. The engine is one, and package extauthz makes
// one of any other [pep.Checker].
type Decider interface {
	// Decide returns a pass that [Call.CanPass] accepts, or a refusal that
	// [Call.Refuse] has completed.
	Decide(ctx context.Context, call *Call) pep.Verdict
}

// Call is one request as a front end hands it over.
type Call struct {
	Request pep.Request
	// Unreadable says why the front end could not read the request, if it could
	// not. Request then holds what little is known, and is always refused.
	Unreadable error
	// Memory, unless nil, is the front end's claim for the request, which it releases.
	// The engine moves it to the caller's share, and shrinks it if it frees the body.
	Memory *limit.Claim
	// BodyMemory, unless nil, is its claim for the bodies that it fetches.
	BodyMemory *limit.Claim
	// BodyShed says that the body is cut because the budget had no room for it.
	BodyShed bool
	// Transfer is how long the check took to arrive, as far as the front end knows.
	Transfer time.Duration

	// Connection is a Connection header that the proxy may pass on to the app,
	// and that the front end cannot rewrite.
	Connection string
	// Relay returns the status that the caller gets for a refusal with the given
	// one. It is nil if the proxy relays every status.
	Relay func(status int) int
	// FetchesBody says that the front end can get the body when asked for it.
	FetchesBody bool
	// StreamsBody says that the front end can pass a body on in pieces, and break it off.
	StreamsBody bool
	// FiltersResponse says that the front end can change the body of the app's response.
	FiltersResponse bool
	// HidesMetadata says that the proxy may have filter metadata, which the front end cannot read.
	HidesMetadata bool
}

// HeadSize counts the bytes of the request's target and headers.
func (c *Call) HeadSize() int {
	size := len(c.Request.Target)
	for _, header := range c.Request.Headers {
		size += len(header.Name) + len(header.Value)
	}
	return size
}

// CanPass returns a refusal if the proxy cannot give the app exactly the headers
// of a passing verdict.
func (c *Call) CanPass(verdict *pep.Verdict) error {
	if name, found := refusal.Unwritable(verdict); found {
		return &pep.Refusal{Code: pep.Misconfigured, Detail: "A header for the app cannot be written.", Cause: fmt.Errorf("it is %q", name)}
	}
	for _, header := range verdict.Set {
		// A proxy further on would drop the header, as one that is meant for a single hop.
		if c.Connection != "" && httpguts.HeaderValuesContainsToken([]string{c.Connection}, header.Name) {
			return &pep.Refusal{Code: pep.BadRequest, Detail: "The Connection header names a header that is set for the app."}
		}
	}
	return nil
}

// Status is the status that the caller gets if the verdict refuses.
func (c *Call) Status(verdict *pep.Verdict) int {
	if c.Relay == nil {
		return refusal.Status(verdict)
	}
	return c.Relay(refusal.Status(verdict))
}

// Refuse returns the verdict as a refusal, with the reply that the caller gets.
func (c *Call) Refuse(verdict pep.Verdict) pep.Verdict {
	if verdict.Reply != nil && !refusal.Sendable(verdict.Reply) {
		verdict = pep.Verdict{Code: pep.Misconfigured, Detail: OwnFault, RequestID: verdict.RequestID}
	}
	verdict.Pass, verdict.Code = false, refusal.Code(&verdict)
	if status := c.Status(&verdict); verdict.Reply == nil {
		verdict.Reply = refusal.Render(c.Request.Headers, &verdict, status)
	} else {
		verdict.Reply = &pep.Reply{Status: status, Headers: verdict.Reply.Headers, Body: verdict.Reply.Body}
	}
	return verdict
}

// Adds reports whether a header of [pep.Verdict.Response] is added to the app's
// own lines of that name. Any other header replaces them.
func Adds(name string) bool { return name == "set-cookie" || name == "vary" }
