package engine

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"

	"github.com/authzen-pep/authzen-pep/internal/engine/filter"
	"github.com/authzen-pep/authzen-pep/internal/engine/proxy"
	"github.com/authzen-pep/authzen-pep/internal/lib/limit"
	"github.com/authzen-pep/authzen-pep/internal/lib/panics"
	"github.com/authzen-pep/authzen-pep/internal/observe"
	"github.com/authzen-pep/authzen-pep/internal/request/mcp"
	"github.com/authzen-pep/authzen-pep/pep"
)

// leastResponseLimit is the size of the largest response or event that is filtered,
// unless the rule's max_body is larger.
const leastResponseLimit = 8 << 20

var errCannotFilter = &pep.Refusal{
	Code: pep.Misconfigured, Detail: "The response would have to be filtered, which this proxy cannot do.",
	Cause: errors.New("filter needs ext_proc; print the proxy's configuration with --filter ext_proc"),
}

// response is the state of a response that is filtered.
type response struct {
	// shadow says that the client gets the response as it is, and the log what would be dropped.
	shadow bool
	// expectsList is false for an MCP message that asks for no list. A session's server
	// may still send one there, on a resumed stream or for a repeated id.
	expectsList bool
	// untouched says that the rest of the body is not looked at.
	untouched bool
	limit     int

	// A stream of events has events. Any other body is held whole.
	events   *filter.Events
	encoding string
	held     []byte

	observe.Filtered
}

// Output is what a front end may send the client of a response that is filtered.
// If the check's verdict no longer passes, it sends that refusal instead.
type Output struct {
	// Head says that the head may go now, with these changes and those of the verdict.
	Head   bool
	Set    pep.Headers
	Remove []string
	Body   []byte
	// Held counts the bytes that the check keeps, and Final says that it will refuse nothing.
	Held  int
	Final bool
}

// prepareResponse notes that the response to a request which has passed must be filtered.
func (c *Check) prepareResponse() {
	rule, message := c.match.Rule, c.match.Message
	if !c.call.FiltersResponse || !c.verdict.Pass || c.outcome.err != nil || rule == nil || rule.Filter == nil && rule.MCP == nil {
		return
	}
	r := &response{shadow: !c.outcome.enforced, expectsList: rule.Filter != nil || mcp.Lists[message.Method].Member != "", limit: max(leastResponseLimit, int(rule.MaxBody))}
	sent := &c.call.Request
	isCallInSession := message.Method != "" && message.ID != "" && sent.Headers.Get("mcp-session-id") != ""
	mayResume := sent.Method == http.MethodGet || sent.Headers.Get("last-event-id") != ""
	if !r.expectsList && (r.shadow || !mayResume && !isCallInSession) {
		return
	}
	c.response = r
	if rule.MCP != nil { // The app may take long, and nothing reads the message again.
		c.match.Forget()
		sent.Body, sent.BodyState = nil, pep.BodyCut
	}
	for _, name := range filter.RequestRemoves(sent.Method) {
		if _, lines := sent.Headers.Lookup(name); lines > 0 && !r.shadow && !slices.Contains(c.verdict.Remove, name) {
			c.verdict.Remove = append(c.verdict.Remove, name)
		}
	}
}

// Respond takes the head of the app's response, after [NeedsResponse]. The last
// argument says that there is no body.
func (c *Check) Respond(status int, headers pep.Headers, last bool) Output {
	r := c.response
	r.encoding, r.untouched = filter.Encoding(headers), status < http.StatusOK || status >= http.StatusMultipleChoices
	isEvents := filter.IsEvents(headers)
	switch {
	case r.untouched:
		c.Close()
		return Output{Head: true, Final: true}
	case status == http.StatusPartialContent:
		c.failResponse(unreadable(errors.New("it is only a part")))
	case isEvents && (c.match.Rule.MCP == nil || r.encoding != ""):
		c.failResponse(unreadable(errors.New("it is a stream of events, which can be filtered only for MCP and without a Content-Encoding")))
	case isEvents:
		r.events = &filter.Events{Limit: r.limit}
	case last:
		c.Close()
	}
	return c.output(r.shadow || isEvents || last, nil)
}

// Filter takes the next piece of the response's body. It waits for the PDP until ctx ends.
func (c *Check) Filter(ctx context.Context, piece []byte, last bool) Output {
	r := c.response
	if r.untouched {
		return Output{Body: piece, Final: true}
	}
	var released []byte
	if err := panics.Catch(c.options.Logger, "filtering a response", func() { released = c.filterPiece(ctx, piece, last) }); err != nil {
		c.refusePanic(err)
		c.Close()
		return Output{}
	}
	if last {
		c.Close()
	}
	if r.shadow {
		released = piece
	}
	return c.output(last && !r.shadow && r.events == nil, released)
}

func (c *Check) output(head bool, body []byte) Output {
	r := c.response
	out := Output{Head: head, Body: body, Held: len(r.held), Final: r.shadow}
	if r.events != nil {
		out.Held = r.events.Size()
	}
	if head && !r.shadow {
		out.Set, out.Remove = pep.Headers{filter.Private}, filter.ResponseRemoves
	}
	return out
}

func (c *Check) filterPiece(ctx context.Context, piece []byte, last bool) []byte {
	r := c.response
	if r.events != nil {
		return r.events.Add(piece, last, func(data []byte) []byte { return c.filterEvent(ctx, data) })
	}
	if len(r.held)+len(piece) > r.limit {
		c.failResponse(unreadable(filter.ErrTooLarge))
		return nil
	}
	r.held = append(r.held, piece...)
	if !last || len(r.held) == 0 {
		return nil
	}
	unpacked := c.options.Budget.Claim(c.meter.Owner)
	defer unpacked.Release()
	body, err := filter.Decoded(r.encoding, r.held, r.limit, unpacked.Grow)
	r.held = nil
	switch {
	case errors.Is(err, limit.ErrNoMemory):
		err = proxy.ErrNoRoom
	case err != nil:
		err = unreadable(err)
	default:
		body, err = c.filterDocument(ctx, body)
	}
	if err != nil {
		c.failResponse(err)
		return nil
	}
	return body
}

// failResponse refuses a response of which the client has nothing yet.
func (c *Check) failResponse(err error) {
	c.response.held, c.response.untouched = nil, c.response.shadow
	c.warnIfLogged(err)
	c.settle("", err)
	c.Close()
}

func (c *Check) warnIfLogged(err error) {
	if c.logged {
		c.options.Logger.Warn("a request that had passed got an error in place of its response", "request_id", c.verdict.RequestID, "error", err)
	}
}

func unreadable(cause error) error {
	return &pep.Refusal{Code: pep.BadResponse, Detail: "The app's response cannot be filtered.", Cause: cause}
}

// filterEvent returns the data to send in place of an event's, or nil. The stream's
// head has gone, so an event that cannot be filtered gives way to a JSON-RPC error.
func (c *Check) filterEvent(ctx context.Context, data []byte) []byte {
	filtered, err := data, unreadable(fmt.Errorf("an event: %w", filter.ErrTooLarge))
	if data != nil {
		filtered, err = c.filterDocument(ctx, data)
	}
	if err != nil {
		r := proxy.RefusalOf(err)
		c.warnIfLogged(err)
		c.verdict.Code, c.outcome.err = r.Code, r
		refused := pep.Verdict{Code: r.Code, Detail: r.Detail, RequestID: c.verdict.RequestID}
		c.wordForMCP(&refused, r)
		filtered = []byte(refused.Reply.Body)
	}
	if err != nil || c.response.Lists > 0 {
		c.Close() // The stream may stay open.
	}
	if slices.Equal(filtered, data) {
		return nil
	}
	return filtered
}
