package engine

import (
	"errors"
	"net/http"
	"strings"

	"github.com/authzen-pep/authzen-pep/internal/engine/refusal"
	"github.com/authzen-pep/authzen-pep/internal/request/mcp"
	"github.com/authzen-pep/authzen-pep/pep"
)

var (
	// errAnswered ends a request whose rule has a reply of its own. Shadow mode passes it to the app.
	errAnswered    = &pep.Refusal{Code: pep.Answered, Detail: "The authorization service answers this request itself."}
	errCannotReply = &pep.Refusal{
		Code: pep.Misconfigured, Detail: "This proxy cannot relay the metadata of an MCP server.",
		Cause: errors.New("over forward auth a 2xx is a pass; serve the document from the proxy or the app, and write a public rule for its path"),
	}
)

// answer returns the outcome of a rule that has a reply of its own.
func (c *Check) answer() error {
	if c.call.Status(&pep.Verdict{Reply: c.match.Rule.Reply}) != c.match.Rule.Reply.Status {
		return errCannotReply
	}
	return errAnswered
}

// wordForMCP words a refusal under an mcp rule as that protocol's clients expect it.
// A 401 keeps the problem document, since its challenge says all that they need.
func (c *Check) wordForMCP(verdict *pep.Verdict, r *pep.Refusal) {
	if r.Code.Status() == http.StatusUnauthorized {
		return
	}
	if r.Code == pep.InsufficientScope {
		challenge := `Bearer error="insufficient_scope"` + c.mcpChallenge()
		verdict.Response = append(verdict.Response, pep.Header{Name: "www-authenticate", Value: challenge})
	}
	verdict.RequestID = c.match.ID
	verdict.Reply = refusal.JSONRPC(verdict, c.match.Message.ID, errors.Is(r, mcp.ErrMismatch))
}

// mcpChallenge is what a challenge under an mcp rule ends in: all the scopes that the
// request needs, and where to learn of the issuer.
func (c *Check) mcpChallenge() (rest string) {
	if c.match.Rule == nil || c.match.Rule.MCP == nil {
		return ""
	}
	if scopes := c.match.Scopes(); len(scopes) > 0 {
		rest = ", scope=" + quoted(strings.Join(scopes, " "))
	}
	return rest + ", resource_metadata=" + quoted(c.match.Rule.MCP.MetadataURL)
}
