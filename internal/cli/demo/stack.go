package demo

import (
	"bytes"
	"context"
	_ "embed" // the sample files
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/authzen-pep/authzen-pep/internal/lib/panics"
	"github.com/authzen-pep/authzen-pep/internal/sandbox/cedarpdp"
	"github.com/authzen-pep/authzen-pep/internal/sandbox/child"
	"github.com/authzen-pep/authzen-pep/internal/sandbox/issuer"
	"github.com/authzen-pep/authzen-pep/pep"
)

var (
	//go:embed sample/rules.yaml
	sampleRules []byte
	//go:embed sample/policies.cedar
	samplePolicies []byte
	//go:embed sample/entities.json
	sampleEntities []byte
)

const (
	// sampleIssuer stands in the sample rules for the issuer that the demo starts.
	sampleIssuer = "https://idp.example.com"
	freePort     = "127.0.0.1:0"
)

// stack is the running parts. The server is a child process, as it would be in
// production, and Envoy's bootstrap is what `proxy-config` prints.
type stack struct {
	dir    string
	tokens map[string]string // by user
	// Addresses. Without an Envoy, front is the server's forward-auth listener.
	front, app, pdp, grpc, admin string

	server    *child.Process
	envoy     *child.Envoy // may be nil
	decisions chan decision
	logFailed chan error
	cleanups  []func()
}

// decision is what the demo shows of a line of the decision log.
type decision struct {
	Method      string   `json:"method"`
	Path        string   `json:"path"`
	Rule        string   `json:"rule"`
	Subject     string   `json:"subject"`
	Code        pep.Code `json:"code"`
	Cache       string   `json:"cache"`
	Took        float64  `json:"duration_ms"`
	Evaluations []struct {
		Request  jsontext.Value `json:"request"`
		Response jsontext.Value `json:"response"`
	} `json:"evaluations"`
}

func (s *stack) stop() {
	for _, cleanup := range slices.Backward(s.cleanups) {
		cleanup()
	}
}

func (s *stack) onStop(cleanup func()) { s.cleanups = append(s.cleanups, cleanup) }

func (s *stack) start(ctx context.Context, envoyProgram string) error {
	self, err := os.Executable()
	if err != nil {
		return err
	}
	if err := s.writeFiles(); err != nil {
		return err
	}
	pdp, err := cedarpdp.New(samplePolicies, sampleEntities)
	if err != nil {
		return err
	}
	if s.pdp, err = s.listen(ctx, pdp); err != nil {
		return err
	}
	if err := s.startServer(ctx, self, envoyProgram == ""); err != nil || envoyProgram == "" {
		return err
	}
	if s.app, err = s.listen(ctx, http.HandlerFunc(sampleApp)); err != nil {
		return err
	}
	return s.startEnvoy(ctx, self, envoyProgram)
}

// writeFiles starts the issuer, and fills a new folder with the samples and a token for each user.
func (s *stack) writeFiles() error {
	idp, err := issuer.Start()
	if err != nil {
		return err
	}
	s.onStop(idp.Close)
	if s.dir, err = os.MkdirTemp("", "authzen-pep-demo-"); err != nil {
		return err
	}
	s.onStop(func() { _ = os.RemoveAll(s.dir) })
	files := map[string][]byte{
		"rules.yaml":     bytes.ReplaceAll(sampleRules, []byte(sampleIssuer), []byte(idp.URL())),
		"policies.cedar": samplePolicies,
		"entities.json":  sampleEntities,
	}
	s.tokens = map[string]string{}
	for _, user := range []string{"alice", "bob"} {
		if s.tokens[user], err = idp.Token(user, "docs", map[string]any{"exp": time.Now().AddDate(0, 0, 7).Unix()}); err != nil {
			return err
		}
		files[user+".jwt"] = []byte(s.tokens[user])
	}
	for name, content := range files {
		if err := os.WriteFile(s.file(name), content, 0o600); err != nil {
			return err
		}
	}
	return nil
}

func (s *stack) file(name string) string { return filepath.Join(s.dir, name) }

func (s *stack) listen(ctx context.Context, handler http.Handler) (address string, err error) {
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", freePort)
	if err != nil {
		return "", err
	}
	server := &http.Server{Handler: handler, ReadHeaderTimeout: 10 * time.Second}
	// Serve closes the listener even after a panic, so callers get an error.
	go func() { _ = panics.Catch(nil, "serving", func() { _ = server.Serve(listener) }) }()
	s.onStop(func() { _ = server.Close() })
	return listener.Addr().String(), nil
}

// sampleApp knows nothing of authorization.
func sampleApp(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Content-Type", "text/plain; charset=utf-8")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	_, _ = fmt.Fprintf(w, "The app got %s %s with x-user %q.\n", r.Method, r.URL.EscapedPath(), r.Header.Get("X-User")) //nolint:gosec // plain text
}

// command returns a command of this program, which outlives ctx.
func (s *stack) command(ctx context.Context, self string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(context.WithoutCancel(ctx), self, args...) //nolint:gosec // this very program
	cmd.Env = child.Environ(map[string]string{
		"PEP_RULES": s.file("rules.yaml"), "PEP_PDP_URL": "http://" + s.pdp, "PEP_PDP_TIMEOUT": "10s",
		"PEP_GRPC_ADDR": freePort, "PEP_ADMIN_ADDR": freePort,
	})
	return cmd
}

func (s *stack) startServer(ctx context.Context, self string, forwardAuth bool) error {
	cmd := s.command(ctx, self, "serve")
	if forwardAuth {
		cmd.Env = append(cmd.Env, "PEP_HTTP_ADDR="+freePort, "PEP_HTTP_STYLE=envoy")
	}
	log, logInput := io.Pipe()
	cmd.Stdout = logInput
	server, err := child.Start(cmd)
	if err != nil {
		return err
	}
	stopped := make(chan struct{})
	s.onStop(func() {
		close(stopped)
		server.Stop()
		_ = logInput.Close()
	})
	s.server, s.decisions, s.logFailed = server, make(chan decision), make(chan error, 1)
	go func() {
		if err := panics.Catch(nil, "reading the decision log", func() { s.readLog(log, stopped) }); err != nil {
			s.logFailed <- err
		}
	}()
	bound, err := server.Listening(ctx)
	s.grpc, s.admin, s.front = bound["grpc"], bound["admin"], bound["http"]
	return err
}

func (s *stack) readLog(log *io.PipeReader, stopped <-chan struct{}) {
	defer log.Close()
	for lines := jsontext.NewDecoder(log); ; {
		var line decision
		if json.UnmarshalDecode(lines, &line) != nil {
			return
		}
		select {
		case s.decisions <- line:
		case <-stopped:
		}
	}
}

func (s *stack) startEnvoy(ctx context.Context, self, program string) error {
	cmd := s.command(ctx, self, "proxy-config", "envoy", "--listen", freePort, "--pep", s.grpc, "--app", s.app)
	var stderr bytes.Buffer
	cmd.Stderr = &stderr
	bootstrap, err := cmd.Output()
	if err != nil {
		return fmt.Errorf("proxy-config: %w: %s", err, &stderr)
	}
	if s.envoy, err = child.StartEnvoy(ctx, program, s.dir, bootstrap); err != nil {
		return err
	}
	s.onStop(func() { s.envoy.Stop() })
	s.front = s.envoy.Listeners[0]
	return nil
}
