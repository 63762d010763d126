// Package mcp reads a message of the Model Context Protocol's HTTP transport as the
// server will. It goes by the body, and refuses what a server could take for
// another message. Every error is a [*pep.Refusal].
package mcp

import (
	"errors"
	"fmt"
	"strings"

	"github.com/authzen-pep/authzen-pep/internal/lib/canon"
	"github.com/authzen-pep/authzen-pep/internal/request/document"
	"github.com/authzen-pep/authzen-pep/pep"
)

// maxID is the length of the longest id. Each refusal repeats it.
const maxID = 1024

// Message is a JSON-RPC request, notification or response. It does not refer to the body.
type Message struct {
	// ID is the id as JSON text, or empty if there is none.
	ID string
	// Method is empty in a client's response to the server.
	Method string
	// Name is the tool, prompt, resource or task that the method acts on, if it has one.
	Name string
}

// nameMembers gives the member of params that names what a method acts on.
var nameMembers = map[string]string{
	"tools/call": "name", "prompts/get": "name",
	"resources/read": "uri", "resources/subscribe": "uri", "resources/unsubscribe": "uri",
	"tasks/get": "taskId", "tasks/result": "taskId", "tasks/cancel": "taskId", "tasks/update": "taskId",
}

// NeedsNoDecision reports whether the message is a response, a notification or a ping.
// A message without an id is a notification only if its method says so too, since
// servers also run a call that has none.
func (m Message) NeedsNoDecision() bool {
	return m.Method == "" || m.Method == "ping" || m.ID == "" && strings.HasPrefix(m.Method, "notifications/")
}

// Read reads the parsed body of a POST. Even with an error, the message has the id if that could be read.
func Read(headers pep.Headers, body any) (m Message, _ error) {
	object, err := envelope(headers, body)
	if err != nil {
		return m, err
	}
	members := map[string]any{}
	for _, name := range [...]string{"id", "jsonrpc", "method", "params", "result", "error"} {
		value, found, err := object.Field(name)
		if found {
			members[name] = value
		}
		if err == nil && name == "id" && found {
			m.ID, err = idText(value)
		}
		if err != nil {
			return m, err
		}
	}
	if err := m.readCall(members); err != nil {
		return m, err
	}
	params, _ := members["params"].(*document.Object)
	return m, m.CheckHeaders(headers, params)
}

func envelope(headers pep.Headers, body any) (*document.Object, error) {
	mediaType, _, _ := strings.Cut(headers.Get("content-type"), ";")
	if !strings.EqualFold(strings.TrimSpace(mediaType), "application/json") {
		return nil, invalid("An MCP message must have the Content-Type application/json.")
	}
	switch value := body.(type) {
	case *document.Object:
		return value, nil
	case []any:
		return nil, invalid("Batches are not accepted; send one JSON-RPC message in each request.")
	}
	return nil, invalid("The body is not a JSON-RPC message.")
}

func idText(id any) (string, error) {
	switch id.(type) {
	case string, canon.Number, nil:
		if text, err := canon.Append(nil, id); err == nil && len(text) <= maxID {
			return string(text), nil
		}
	}
	return "", invalid("The message's id must be a number or a short string.")
}

// readCall reads the method and its name, unless the message is plainly a response.
func (m *Message) readCall(members map[string]any) (err error) {
	if members["jsonrpc"] != "2.0" {
		return invalid(`The message must have "jsonrpc": "2.0".`)
	}
	method, isCall := members["method"]
	_, hasResult := members["result"]
	_, hasError := members["error"]
	if !isCall && (m.ID != "" && hasResult || hasError) && members["params"] == nil {
		return nil
	}
	params, isObject := members["params"].(*document.Object)
	m.Method, _ = method.(string)
	switch {
	case m.Method == "" || hasResult || hasError:
		return invalid("The message must have either a method, or an id with a result or an error.")
	case !isObject && members["params"] != nil:
		return invalid("The message's params must be an object.")
	case m.Method == "completion/complete":
		return checkReference(params)
	case nameMembers[m.Method] == "":
		return nil
	}
	if m.Name, err = text(params, nameMembers[m.Method]); err == nil && nameMembers[m.Method] == "uri" {
		return CheckURI(m.Name)
	}
	return err
}

// checkReference is [CheckURI] for the resource, if any, that a completion refers to.
func checkReference(params *document.Object) error {
	value, err := member(params, "ref", "uri")
	if uri, isText := value.(string); isText {
		return CheckURI(uri)
	}
	return err
}

// text reads a member of params that must be a string. A server might turn any other value into one.
func text(params *document.Object, name string) (string, error) {
	value, err := member(params, name)
	if s, _ := value.(string); s != "" || err != nil {
		return s, err
	}
	return "", &pep.Refusal{Code: pep.MappingError, Detail: fmt.Sprintf("The message's params must have a string named %s.", name)}
}

// member reads the value at a path, or nil.
func member(value any, path ...string) (_ any, err error) {
	for _, name := range path {
		object, _ := value.(*document.Object)
		if object == nil {
			return nil, nil
		}
		if value, _, err = object.Field(name); err != nil {
			return nil, err
		}
	}
	return value, nil
}

var errOddURI = &pep.Refusal{
	Code:   pep.AmbiguousRequest,
	Detail: `The resource's URI has a "." or ".." segment, a backslash, a control character, outer space or a capital in its scheme, which some servers clean up.`,
}

// CheckURI refuses the URI of a resource that servers which parse it take for another.
func CheckURI(uri string) error {
	scheme, rest, hasScheme := strings.Cut(uri, ":")
	if hasScheme && scheme != strings.ToLower(scheme) || uri != strings.TrimSpace(uri) ||
		strings.ContainsFunc(uri, func(r rune) bool { return r < ' ' || r == '\\' }) {
		return errOddURI
	}
	if !hasScheme {
		rest = uri
	}
	path := rest[:strings.IndexAny(rest+"?", "?#")]
	for segment := range strings.SplitSeq(uriEscapes.Replace(strings.ToLower(path)), "/") {
		if segment == "." || segment == ".." {
			return errOddURI
		}
	}
	return nil
}

var uriEscapes = strings.NewReplacer("%2e", ".", "%2f", "/", "%5c", "/")

// ErrMismatch is behind the refusal of a header that contradicts the body.
var ErrMismatch = errors.New("a gateway or a server might go by the header")

func invalid(detail string) error { return &pep.Refusal{Code: pep.BadRequest, Detail: detail} }
