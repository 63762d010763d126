//go:build extended

package bench

import (
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/prometheus/procfs"
	"golang.org/x/sys/unix"

	"github.com/authzen-pep/authzen-pep/e2e/rig"
	"github.com/authzen-pep/authzen-pep/internal/sandbox/child"
	"github.com/authzen-pep/authzen-pep/internal/sandbox/issuer"
)

const rulesHead = `version: 1
identity:
  - jwt: {issuer: %q, audiences: [app]}
defaults:
  evaluation:
    subject: {type: user, id: $token.sub}
  headers: {x-user: $token.sub}
rules:
`

const rule = `  - match: {methods: [%s], path: "/%s/{id}"}
    evaluation:
      action: {name: read}
      resource: {type: document, id: %s}
`

// world is what the servers under test share: an issuer, a PDP that permits
// everything, and an app that answers at once.
type world struct {
	issuer   *issuer.Issuer
	pdp, app *httptest.Server
	floor    string // the program
	tokens   []string
}

func newWorld(t *testing.T, tokens int) *world {
	w := &world{issuer: rig.NewIssuer(t), floor: filepath.Join(t.TempDir(), "floor")}
	w.pdp = httptest.NewServer(http.HandlerFunc(func(reply http.ResponseWriter, r *http.Request) {
		if r.Method != http.MethodPost {
			http.NotFound(reply, r)
			return
		}
		_, _ = io.Copy(io.Discard, r.Body)
		reply.Header().Set("Content-Type", "application/json")
		_, _ = io.WriteString(reply, `{"decision":true}`)
	}))
	t.Cleanup(w.pdp.Close)
	w.app = httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}))
	t.Cleanup(w.app.Close)
	if output, err := exec.Command("go", "build", "-buildvcs=false", "-o", w.floor, "./floor").CombinedOutput(); err != nil {
		t.Fatalf("building the floor: %v\n%s", err, output)
	}
	for i := range tokens {
		// There are 100 users however many tokens there are.
		token, err := w.issuer.Token(fmt.Sprint("user-", i%sized(100)), "app", map[string]any{"jti": fmt.Sprint(i), "scope": "openid documents"})
		rig.Must(t, err)
		w.tokens = append(w.tokens, "Bearer "+token)
	}
	return w
}

// rules has a rule for GET and, with body, one for POST, among as many others.
func (w *world) rules(others int, body bool) string {
	var text strings.Builder
	fmt.Fprintf(&text, rulesHead+rule, w.issuer.URL(), "GET", "documents", "$request.path_params.id")
	if body {
		fmt.Fprintf(&text, rule, "POST", "documents", "$request.body.id")
	}
	for i := range others {
		fmt.Fprintf(&text, rule, "GET", fmt.Sprint("collection-", i), "$request.path_params.id")
	}
	return text.String()
}

// settings sends the decision log to a file. No permit expires during a run, so
// that a scenario of hits has nothing else.
func (w *world) settings(t *testing.T, rules string) rig.Env {
	dir := t.TempDir()
	env := rig.Env{
		"PEP_RULES": rig.WriteFile(t, dir, "rules.yaml", rules), "PEP_PDP_URL": w.pdp.URL,
		"PEP_DECISION_LOG": filepath.Join(dir, "log"), "PEP_CACHE_TTL": "1h",
	}
	if *profiles != "" {
		env["PEP_ADMIN_TOKEN"] = adminToken
	}
	return env
}

func (w *world) serve(t *testing.T, rules string, more rig.Env) *rig.Server {
	env := w.settings(t, rules)
	maps.Copy(env, more)
	return rig.Serve(t, env)
}

// serveBaseline starts the build that the flag -baseline names.
func (w *world) serveBaseline(t *testing.T, rules string) *rig.Server {
	cmd := exec.Command(*baseline, "serve")
	cmd.Env = []string{"PEP_GRPC_ADDR=127.0.0.1:0", "PEP_ADMIN_ADDR=127.0.0.1:0", "PEP_SHUTDOWN_DELAY=0s", "PEP_PDP_TIMEOUT=20s"}
	for name, value := range w.settings(t, rules) {
		cmd.Env = append(cmd.Env, name+"="+value)
	}
	process := rig.Spawn(t, cmd)
	bound, err := process.Listening(t.Context())
	rig.Must(t, err)
	return &rig.Server{Process: process, GRPC: bound["grpc"], Admin: bound["admin"]}
}

// serveFloor starts the floor. Its Env serves to print the same Envoy bootstrap.
func (w *world) serveFloor(t *testing.T) *rig.Server {
	process := rig.Spawn(t, exec.Command(w.floor))
	bound, err := process.Listening(t.Context())
	rig.Must(t, err)
	rules := rig.WriteFile(t, t.TempDir(), "rules.yaml", w.rules(0, false))
	return &rig.Server{Process: process, GRPC: bound["grpc"], Env: rig.Env{"PEP_RULES": rules}}
}

// cpuMicros is the user and system time that a process has used.
func cpuMicros(t *testing.T, process *child.Process) float64 {
	var used unix.Timespec
	rig.Must(t, unix.ClockGettime(^int32(process.PID())<<3|2, &used)) // the id that clock_getcpuclockid gives
	return float64(used.Nano()) / 1000
}

// residentMiB includes the pages of the program's own file.
func residentMiB(t *testing.T, process *child.Process) (now, peak float64) {
	proc, err := procfs.NewProc(process.PID())
	rig.Must(t, err)
	status, err := proc.NewStatus()
	rig.Must(t, err)
	return float64(status.VmRSS) / (1 << 20), float64(status.VmHWM) / (1 << 20)
}
