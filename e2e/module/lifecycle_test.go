//go:build extended

package module

import (
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/go-json-experiment/json"

	"github.com/authzen-pep/authzen-pep/e2e/rig"
	"github.com/authzen-pep/authzen-pep/internal/sandbox/child"
	"github.com/authzen-pep/authzen-pep/pep"
)

func TestAStopWritesOutTheLog(t *testing.T) {
	t.Parallel()
	s := start(t, nil, rig.EnvoyOptions{})
	release := stall(t, s.PDP)
	s.Open(t, head("GET /documents/slow", s.Bearer(t, "alice")))
	rig.Eventually(t, "the PDP to be asked", func() bool { return len(s.PDP.Calls()) == 1 })
	s.Get(t, "/public").Passed(t)
	s.Envoy.Signal(syscall.SIGTERM)
	awaitOutput(t, s, "caught ENVOY_SIGTERM")
	release()
	if exit, lines := s.Envoy.Wait(), s.Server.Log(t, 0); exit != 0 || len(lines) != 2 {
		t.Errorf("Envoy ended with %d, and the log has %v", exit, lines)
	}
}

// Go preempts its goroutines with SIGURG, so one can arrive at any moment of a stop.
func TestAStopSurvivesTheSignalsOfGo(t *testing.T) {
	t.Parallel()
	for range 3 {
		s := start(t, nil, rig.EnvoyOptions{})
		s.Get(t, "/public").Passed(t)
		exits := make(chan int, 1)
		go func() { exits <- s.Envoy.Wait() }()
		s.Envoy.Signal(syscall.SIGTERM)
		for sent := 0; len(exits) == 0 && sent < 1_000_000; sent++ {
			s.Envoy.Signal(syscall.SIGURG)
		}
		if exit, lines := <-exits, s.Server.Log(t, 0); exit != 0 || len(lines) != 1 {
			t.Fatalf("Envoy ended with %d, and the log has %v", exit, lines)
		}
	}
}

func TestSIGHUPReopensTheLog(t *testing.T) {
	t.Parallel()
	s := start(t, rig.Env{"PEP_DECISION_LOG": filepath.Join(t.TempDir(), "log")}, rig.EnvoyOptions{})
	s.Logged(t, s.Get(t, "/public"))
	file := s.Server.Env["PEP_DECISION_LOG"]
	rig.Must(t, os.Rename(file, file+".1"))
	s.Envoy.Signal(syscall.SIGHUP)
	awaitOutput(t, s, "reloaded the rules")
	s.Logged(t, s.Get(t, "/public"))
}

func TestSIGHUPCountsBeforeTheFirstRequest(t *testing.T) {
	t.Parallel()
	s := start(t, nil, rig.EnvoyOptions{})
	rig.Eventually(t, "a SIGHUP to reload the rules", func() bool { // Envoy has it for a moment.
		s.Envoy.Signal(syscall.SIGHUP)
		return strings.Contains(s.Envoy.Stderr(), "reloaded the rules")
	})
}

func TestEnvoyOutlivesTheReaderOfTheLog(t *testing.T) {
	t.Parallel()
	reader, writer, err := os.Pipe()
	rig.Must(t, err)
	defer writer.Close()
	s := start(t, nil, rig.EnvoyOptions{Command: func(cmd *exec.Cmd) { cmd.Stdout = writer }})
	rig.Must(t, reader.Close())
	s.Get(t, "/public").Passed(t)
	rig.Eventually(t, "the line to be lost", func() bool { return metric(t, s, "authzen_pep_decision_log_lost_lines_total") == 1 })
	s.Get(t, "/public").Passed(t)
}

func TestTheEngineOutlivesItsListeners(t *testing.T) {
	t.Parallel()
	s := start(t, nil, rig.EnvoyOptions{})
	var bootstrap struct {
		Runtime any `json:"layered_runtime"`
		Static  struct {
			Listeners []object `json:"listeners"`
			Clusters  any      `json:"clusters"`
		} `json:"static_resources"`
	}
	rig.Must(t, json.Unmarshal([]byte(s.Server.Bootstrap(t, s.App.Addr, rig.EnvoyOptions{Module: true})), &bootstrap))
	dir, listener := t.TempDir(), bootstrap.Static.Listeners[0]
	listener["@type"] = "type.googleapis.com/envoy.config.listener.v3.Listener"
	text := func(value any) string {
		data, err := json.Marshal(value)
		rig.Must(t, err)
		return string(data)
	}
	// publish replaces the only listener with one whose filter has this timeout.
	publish := func(name, timeout string) (file string) {
		listener["name"] = name
		return rig.WriteFile(t, dir, "listeners.json", strings.Replace(text(object{"resources": []any{listener}}), `\"timeout\":\"`, `\"timeout\":\"`+timeout, 1))
	}
	s = s.Behind(t, rig.EnvoyOptions{
		Module: true, Command: func(cmd *exec.Cmd) { cmd.Args = append(cmd.Args, "--drain-time-s", "0") },
		Bootstrap: text(object{
			"node": object{"id": "a", "cluster": "a"}, "layered_runtime": bootstrap.Runtime, "static_resources": object{"clusters": bootstrap.Static.Clusters},
			"dynamic_resources": object{"lds_config": object{"path_config_source": object{"path": publish("first", "")}}},
		}),
	})
	await := func(stat string) {
		rig.Eventually(t, stat, func() bool { return strings.Contains(rig.Client{Addr: s.Envoy.Admin}.Get(t, "/stats").Body, stat+"\n") })
	}
	update := func(name, timeout string) {
		rig.WriteFile(t, dir, "listeners.json", `{"resources": []}`)
		await("total_listeners_active: 0")
		await("total_listeners_draining: 0")
		publish(name, timeout)
		await("total_listeners_active: 1")
		_, s.Addr, _ = strings.Cut(strings.TrimSpace(rig.Client{Addr: s.Envoy.Admin}.Get(t, "/listeners").Body), name+"::")
	}
	alice := s.Bearer(t, "alice")
	s.Get(t, "/documents/7", alice).Passed(t)
	update("second", "1")
	if got := s.Get(t, "/documents/7", alice); got.Seen == nil || s.Logged(t, got).Cache != "hit" || len(s.PDP.Calls()) != 1 {
		t.Errorf("got %s after %d calls", got, len(s.PDP.Calls()))
	}
	update("third", "bad")
	if line := s.Logged(t, s.Get(t, "/public").Refused(t, pep.Misconfigured)); !strings.Contains(line.Error, "filter_config") {
		t.Errorf("the log has %s", line.Text)
	}
}

func TestAHotRestartLosesNoLineAndHandsOverTheAdminAddress(t *testing.T) {
	t.Parallel()
	id, address := filepath.Join(t.TempDir(), "id"), rig.FreeAddr(t)
	options := func(flags ...string) rig.EnvoyOptions {
		return rig.EnvoyOptions{Module: true, Args: []string{"--listen", address}, Command: func(cmd *exec.Cmd) {
			cmd.Args = slices.DeleteFunc(cmd.Args, func(arg string) bool { return arg == "--disable-hot-restart" })
			cmd.Args = append(append(cmd.Args, flags...), "--drain-time-s", "1", "--parent-shutdown-time-s", "2")
		}}
	}
	env := rig.Env{"PEP_ADMIN_ADDR": rig.FreeAddr(t), "PEP_DECISION_LOG": filepath.Join(t.TempDir(), "log")}
	old := start(t, env, options("--use-dynamic-base-id", "--base-id-path", id))
	defer os.Remove("/dev/shm/envoy_shared_memory_" + rig.ReadFile(t, id) + "0") // Envoy leaves it behind.
	old.Get(t, "/public").Passed(t)
	// This returns once the newer module has the admin address.
	s := old.Behind(t, options("--base-id", rig.ReadFile(t, id), "--restart-epoch", "1"))
	s.Get(t, "/public").Passed(t)
	if exit, lines := old.Envoy.Wait(), s.Server.Log(t, 2); exit != 0 || len(lines) != 2 || s.Server.Admin != old.Server.Admin {
		t.Errorf("the older Envoy ended with %d, and the log has %v", exit, lines)
	}
	if got := (rig.Client{Addr: s.Server.Admin}).Get(t, "/readyz"); got.Status != http.StatusOK {
		t.Errorf("/readyz gives %s", got)
	}
}

func TestBadSettingsRefuseEveryRequest(t *testing.T) {
	t.Parallel()
	good := start(t, nil, rig.EnvoyOptions{})
	bootstrap := good.Server.Bootstrap(t, good.App.Addr, rig.EnvoyOptions{Module: true})
	validate := func(env rig.Env) (string, error) {
		cmd := exec.Command(rig.Tool(t, "envoy"), "--mode", "validate", "--config-yaml", bootstrap)
		cmd.Env = child.Environ(env)
		output, err := cmd.CombinedOutput()
		return string(output), err
	}
	if output, err := validate(good.Server.Env); err != nil || strings.Contains(output, "deprecated") {
		t.Errorf("good settings give %v: %s", err, output)
	}
	missing := filepath.Join(t.TempDir(), "rules.yaml")
	var s *rig.Stack
	for _, bad := range [][2]string{{"PEP_CACHE_TTL", "soon"}, {"PEP_RULES", missing}} {
		env := rig.Env{"PEP_RULES": good.Server.Env["PEP_RULES"], "PEP_PDP_URL": good.PDP.URL, "PEP_ADMIN_ADDR": "off", "PEP_MODE": "shadow", bad[0]: bad[1]}
		if output, err := validate(env); err == nil || !strings.Contains(output, bad[1]) {
			t.Errorf("%s gives %v: %s", bad, err, output)
		}
		s = &rig.Stack{Client: good.Client}
		s.Server, s.Envoy = rig.StartModule(t, env, good.App.Addr, rig.EnvoyOptions{Bootstrap: bootstrap})
		s.Addr = s.Envoy.Listeners[0]
		s.Get(t, "/public").Refused(t, pep.Misconfigured)
		awaitOutput(t, s, bad[1])
	}
	rig.WriteFile(t, filepath.Dir(missing), "rules.yaml", "{version: 1, rules: [{match: {path: /public}, access: public}]}")
	rig.Eventually(t, "the module to start", func() bool { return s.Get(t, "/public").Seen != nil })
}

// This module reads through a null pointer when it sets certain headers. That raises
// SIGSEGV, for which Envoy has a handler of its own.
func TestAPanicRefusesOneRequest(t *testing.T) {
	t.Parallel()
	file := moduleWith(t, "cmd/authzen-pep-module/host.go", "header pep.Header, add bool) {\n", `if header.Value == "mallory" { var nowhere *string; header.Value = *nowhere }`)
	s := start(t, nil, rig.EnvoyOptions{Args: []string{"--module", file}})
	mallory := s.Bearer(t, "mallory")
	for range 2 { // These are a miss and a hit.
		s.Get(t, "/documents/7", mallory).Refused(t, pep.Misconfigured)
		s.Get(t, "/documents/7", s.Bearer(t, "alice")).Passed(t)
	}
	awaitOutput(t, s, "nil pointer dereference")
	for range 2 {
		got := s.DoHTTP2(t, rig.Request{Method: http.MethodPost, Target: "/documents/8", Headers: []string{mallory, "Content-Type: application/grpc"}})
		if got.Seen != nil || got.Header.Get("Grpc-Status") != "13" {
			t.Errorf("a gRPC client got %s with %v", got, got.Header)
		}
	}
}
