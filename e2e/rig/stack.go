package rig

import (
	"maps"
	"path/filepath"
	"strings"
	"testing"

	"github.com/authzen-pep/authzen-pep/internal/sandbox/child"
	"github.com/authzen-pep/authzen-pep/internal/sandbox/issuer"
)

// Audience is that of the tokens of a [Stack].
const Audience = "app"

// Options describes a [Stack]. In Rules, Files and Env, {{issuer}}, {{app}} and
// {{pdp}} stand for those parts' URLs, and {{dir}} for the stack's folder.
type Options struct {
	// Rules is the text of rules.yaml. Without it, PEP_RULES is the folder itself.
	Rules string
	// Files holds other files of the folder, by name.
	Files map[string]string
	// Env adds to the server's settings, and overrides them.
	Env   Env
	Envoy EnvoyOptions

	// PDP is asked; by default a [NewPDP]. Set PEP_PDP_URL for any other.
	PDP *PDP
	// App gets the requests that pass; by default a [NewApp].
	App *App
}

// Stack is an app behind Envoy and authzen-pep. Its [Client] calls Envoy.
type Stack struct {
	Client
	Server *Server
	Envoy  *child.Envoy
	PDP    *PDP
	Issuer *issuer.Issuer
	// Dir holds the rules.
	Dir string
}

// Start starts a whole stack.
func Start(t testing.TB, options Options) *Stack {
	t.Helper()
	s := &Stack{Client: Client{App: options.App}, PDP: options.PDP, Issuer: NewIssuer(t), Dir: t.TempDir()}
	if s.App == nil {
		s.App = NewApp(t)
	}
	if s.PDP == nil {
		s.PDP = NewPDP(t)
	}
	env := Env{"PEP_RULES": s.Dir, "PEP_PDP_URL": s.PDP.URL}
	if options.Rules != "" {
		env["PEP_RULES"] = s.Write(t, "rules.yaml", options.Rules)
	}
	for name, content := range options.Files {
		s.Write(t, name, content)
	}
	maps.Copy(env, options.Env)
	for name, value := range env {
		env[name] = s.fill(value)
	}
	s.Server = &Server{Env: env}
	return s.Behind(t, options.Envoy)
}

// Behind returns the same stack behind one more Envoy, with other options. A module
// is a server of its own, with the same settings.
func (s *Stack) Behind(t testing.TB, options EnvoyOptions) *Stack {
	t.Helper()
	other := *s
	if options.wantsModule() {
		other.Server, other.Envoy = StartModule(t, s.Server.Env, s.App.Addr, options)
	} else {
		if isModule := s.Envoy != nil && s.Envoy.Process == s.Server.Process; isModule || s.Server.Process == nil {
			other.Server = Serve(t, s.Server.Env)
		}
		other.Envoy = other.Server.Front(t, s.App.Addr, options)
	}
	other.Addr = other.Envoy.Listeners[0]
	return &other
}

// NewIssuer starts a token issuer.
func NewIssuer(t testing.TB) *issuer.Issuer {
	t.Helper()
	started, err := issuer.Start()
	Must(t, err)
	t.Cleanup(started.Close)
	return started
}

// Write makes or replaces a file in the stack's folder, with the placeholders
// of [Options] filled in, and returns its path.
func (s *Stack) Write(t testing.TB, name, content string) string {
	t.Helper()
	return WriteFile(t, s.Dir, filepath.FromSlash(name), s.fill(content))
}

func (s *Stack) fill(text string) string {
	return strings.NewReplacer("{{issuer}}", s.Issuer.URL(), "{{app}}", s.App.URL, "{{pdp}}", s.PDP.URL, "{{dir}}", s.Dir).Replace(text)
}

// Token returns a token for the subject and [Audience], with any further claims.
func (s *Stack) Token(t testing.TB, subject string, claims ...map[string]any) string {
	t.Helper()
	all := map[string]any{}
	for _, some := range claims {
		maps.Copy(all, some)
	}
	token, err := s.Issuer.Token(subject, Audience, all)
	Must(t, err)
	return token
}

// Bearer returns the Authorization header line with such a [Stack.Token].
func (s *Stack) Bearer(t testing.TB, subject string, claims ...map[string]any) string {
	t.Helper()
	return "Authorization: Bearer " + s.Token(t, subject, claims...)
}

// Logged is [Server.Logged].
func (s *Stack) Logged(t testing.TB, response *Response) LogLine {
	t.Helper()
	return s.Server.Logged(t, response)
}

// Run runs a command of authzen-pep in the stack's folder, with the server's settings.
func (s *Stack) Run(t testing.TB, args ...string) Result {
	t.Helper()
	return Command{Args: args, Env: s.Server.Env, Dir: s.Dir}.Run(t)
}
