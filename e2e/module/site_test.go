//go:build extended

package module

import (
	"fmt"
	"io"
	"maps"
	"net/http"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/authzen-pep/authzen-pep/authzen"
	"github.com/authzen-pep/authzen-pep/e2e/rig"
	"github.com/authzen-pep/authzen-pep/pep"
)

const rules = `
version: 1
identity:
  - jwt: {issuer: "{{issuer}}", audiences: [app]}
defaults:
  headers: {x-user: $token.sub}
  max_body: 64KiB
rules:
  - {match: {path: /public}, access: public}
  - {match: {path: /metadata}, access: public, require: ["!('blocked' in request.metadata)"]}
  - match: {path: "/documents/{id}"}
    evaluation: {resource: {type: document, id: $request.path_params.id}}
    response_headers: {x-checked: "yes"}
  - match: {path: /orders}
    evaluation: {resource: {type: order, id: $request.body.id}}
  - match: {path: /upload}
    evaluation: {resource: {type: folder, id: $request.params.folder}}
`

const (
	adminToken = "for-the-admin-routes"
	admin      = "Authorization: Bearer " + adminToken
	uploadType = "multipart/form-data; boundary=cut"
	fileStart  = "--cut\r\nContent-Disposition: form-data; name=\"file\"; filename=\"a\"\r\n\r\n"
	fileEnd    = "\r\n--cut--\r\n"
)

type object = map[string]any

func start(t *testing.T, env rig.Env, options rig.EnvoyOptions) *rig.Stack {
	t.Helper()
	all := rig.Env{"PEP_ADMIN_TOKEN": adminToken}
	maps.Copy(all, env)
	options.Module = true
	return rig.Start(t, rig.Options{Rules: rules, Env: all, Envoy: options})
}

// mcpResource is the audience of the tokens for [startMCP].
const mcpResource = "https://tools.test/mcp"

// startMCP has an MCP server at /mcp.
func startMCP(t *testing.T) *rig.Stack {
	t.Helper()
	return rig.Start(t, rig.Options{Envoy: rig.EnvoyOptions{Module: true}, Rules: `
version: 1
identity: [{jwt: {issuer: "{{issuer}}", audiences: ["` + mcpResource + `"]}}]
rules: [{match: {path: /mcp}, mcp: {resource: "` + mcpResource + `"}}]`})
}

// stall has the PDP hold its permits for the resources whose ids start with "slow".
func stall(t *testing.T, pdp *rig.PDP) (release func()) {
	released := make(chan struct{})
	release = sync.OnceFunc(func() { close(released) })
	t.Cleanup(release)
	pdp.Decide(func(q authzen.Request) rig.Decision {
		if strings.HasPrefix(fmt.Sprint(q.Resource.ID), "slow") {
			<-released
		}
		return rig.Decision{Permit: true}
	})
	return release
}

func head(line string, headers ...string) string {
	return strings.Join(append([]string{line + " HTTP/1.1", "Host: app"}, headers...), "\r\n") + "\r\n\r\n"
}

func metric(t *testing.T, s *rig.Stack, name string) float64 {
	t.Helper()
	_, rest, _ := strings.Cut(rig.Client{Addr: s.Server.Admin}.Get(t, "/metrics").Body, "\n"+name+" ")
	line, _, _ := strings.Cut(rest, "\n")
	value, err := strconv.ParseFloat(line, 64)
	rig.Must(t, err)
	return value
}

func awaitOutput(t *testing.T, s *rig.Stack, text string) {
	t.Helper()
	rig.Eventually(t, "Envoy to print "+text, func() bool { return strings.Contains(s.Envoy.Stderr(), text) })
}

// upload sends a file of that many MiB, and returns the response's code and body.
func upload(t *testing.T, s *rig.Stack, mib int) (pep.Code, string) {
	t.Helper()
	parts, filler := []io.Reader{strings.NewReader(fileStart)}, strings.Repeat("x", 1<<20)
	for range mib {
		parts = append(parts, strings.NewReader(filler))
	}
	request, err := http.NewRequest(http.MethodPost, fmt.Sprintf("http://%s/upload?folder=a", s.Addr), io.MultiReader(append(parts, strings.NewReader(fileEnd))...))
	rig.Must(t, err)
	request.Header = http.Header{"Content-Type": {uploadType}, "Authorization": {"Bearer " + s.Token(t, "alice")}}
	response, err := (&http.Client{Timeout: rig.Patience}).Do(request)
	rig.Must(t, err)
	defer response.Body.Close()
	body, _ := io.ReadAll(response.Body)
	return pep.Code(response.Header.Get("X-Authzen-Code")), string(body)
}

// moduleWith builds a module that has one more statement, after this text of a source file.
func moduleWith(t *testing.T, file, after, statement string) string {
	t.Helper()
	dir, source := t.TempDir(), rig.Root(file)
	before, rest, found := strings.Cut(rig.ReadFile(t, source), after)
	if !found {
		t.Fatalf("%s lacks %q", file, after)
	}
	overlay := fmt.Sprintf(`{"Replace": {%q: %q}}`, source, rig.WriteFile(t, dir, "changed.go", before+after+statement+"\n"+rest))
	built, err := rig.BuildModule(filepath.Join(dir, "changed.so"), "-overlay", rig.WriteFile(t, dir, "overlay.json", overlay))
	rig.Must(t, err)
	return built
}
