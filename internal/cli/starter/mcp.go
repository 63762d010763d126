package starter

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"

	"github.com/go-json-experiment/json"
	sdk "github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/authzen-pep/authzen-pep/internal/lib/canon"
	"github.com/authzen-pep/authzen-pep/internal/lib/outbound"
	"github.com/authzen-pep/authzen-pep/internal/lib/version"
)

// maxTools bounds the list of a server that never stops paging.
const maxTools = 10_000

// Server is what an MCP server says of its tools, made fit for a rules file.
type Server struct {
	// Resource is its URL, and Path the path of that.
	Resource, Path string
	Tools          []Tool
}

// Discover lists the tools of the MCP server at an address, and sends it these headers.
func Discover(ctx context.Context, address string, headers http.Header) (*Server, error) {
	u, err := outbound.ParseURL(address)
	if err != nil {
		return nil, errors.New("--mcp must be an http or https URL without a password; give a credential with --header")
	}
	server := &Server{Resource: u.Scheme + "://" + u.Host + u.EscapedPath(), Path: "/" + strings.TrimPrefix(u.EscapedPath(), "/")}
	client := outbound.New(outbound.Options{})
	defer client.Close()
	client.Transport = withHeaders{client.Transport, headers}
	transport := &sdk.StreamableClientTransport{Endpoint: address, HTTPClient: &client.Client, MaxRetries: -1, DisableStandaloneSSE: true}
	session, err := sdk.NewClient(&sdk.Implementation{Name: "authzen-pep", Version: version.Get().Version}, nil).Connect(ctx, transport, nil)
	if err != nil {
		return nil, fmt.Errorf("%s does not answer as an MCP server (if it wants a token, give one with --header): %w", server.Resource, err)
	}
	defer session.Close()
	seen := map[string]bool{}
	for tool, err := range session.Tools(ctx, nil) {
		if err == nil && len(server.Tools) == maxTools {
			err = fmt.Errorf("it has more than %d", maxTools)
		}
		if err != nil {
			return nil, fmt.Errorf("cannot list the tools of %s: %w", server.Resource, err)
		}
		folded := strings.ToLower(strings.TrimSpace(tool.Name))
		server.Tools = append(server.Tools, draftTool(tool.Name, declaration(tool), seen[folded]))
		seen[folded] = true
	}
	return server, nil
}

// declaration returns the tool's x-authzen-mapping, or nil.
func declaration(tool *sdk.Tool) any {
	text, err := json.Marshal(tool.InputSchema)
	if err != nil {
		return nil
	}
	schema, _ := canon.DecodeObject(text)
	return schema["x-authzen-mapping"]
}

// withHeaders adds headers to each request.
type withHeaders struct {
	next    http.RoundTripper
	headers http.Header
}

func (h withHeaders) RoundTrip(request *http.Request) (*http.Response, error) {
	request = request.Clone(request.Context())
	maps.Copy(request.Header, h.headers)
	return h.next.RoundTrip(request)
}

// HasEntries reports whether the draft names any tool.
func (s *Server) HasEntries() bool {
	return slices.ContainsFunc(s.Tools, func(t Tool) bool { return len(t.Lines) > 0 })
}
