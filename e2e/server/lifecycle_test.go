package server

import (
	"maps"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"

	"google.golang.org/grpc/health/grpc_health_v1"

	"github.com/authzen-pep/authzen-pep/authzen"
	"github.com/authzen-pep/authzen-pep/e2e/rig"
	"github.com/authzen-pep/authzen-pep/internal/sandbox/child"
	"github.com/authzen-pep/authzen-pep/pep"
)

func TestStartUpErrorsSayWhatToDo(t *testing.T) {
	t.Parallel()
	dir, busy := t.TempDir(), rig.NewPDP(t)
	good, bad := rig.WriteFile(t, dir, "good.yaml", release(1)), rig.WriteFile(t, dir, "bad.yaml", "version: 1\nrulez: []\n")
	for name, c := range map[string]struct {
		env  rig.Env
		exit int
		want []string
	}{
		"bad variables": {rig.Env{"PEP_CACHE_TTL": "soon", "PEP_MODE": "shadw"}, 2, []string{"PEP_CACHE_TTL", "such as 500ms", `did you mean "shadow"`}},
		"nothing set":   {rig.Env{"PEP_PDP_URL": "", "PEP_RULES": ""}, 2, []string{"PEP_PDP_URL is not set", "authzen-pep init"}},
		"bad rules":     {rig.Env{"PEP_RULES": bad}, 2, []string{"bad.yaml:2:1", `did you mean "rules"`}},
		"bad log":       {rig.Env{"PEP_DECISION_LOG": dir + "/no/log"}, 2, []string{"PEP_DECISION_LOG must be"}},
		"busy port":     {rig.Env{"PEP_ADMIN_ADDR": busy.Addr}, 1, []string{busy.Addr, "set PEP_ADMIN_ADDR to another address"}},
	} {
		env := rig.Env{"PEP_RULES": good, "PEP_PDP_URL": busy.URL, "PEP_GRPC_ADDR": "127.0.0.1:0", "PEP_ADMIN_ADDR": "127.0.0.1:0"}
		maps.Copy(env, c.env)
		got := rig.Command{Args: []string{"serve"}, Env: env, Dir: dir}.Run(t)
		for _, want := range c.want {
			if got.Exit != c.exit || !strings.Contains(got.Stderr, want) {
				t.Errorf("%s: want exit %d and %q, got %+v", name, c.exit, want, got)
			}
		}
	}
}

func TestStartsReadyWithoutItsPDPAndIssuer(t *testing.T) {
	t.Parallel()
	pdp, issuer := rig.NewPDP(t), rig.NewIssuer(t)
	pdp.Close()
	issuer.Close()
	rules := rig.WriteFile(t, t.TempDir(), "rules.yaml", strings.ReplaceAll(siteRules, "{{issuer}}", issuer.URL()))
	s := rig.Serve(t, rig.Env{"PEP_RULES": rules, "PEP_PDP_URL": pdp.URL, "PEP_PDP_TIMEOUT": "1s", "PEP_PORT": "tcp://192.0.2.1:9191"})
	awaitLog(t, s, "that PEP_PDP_URL is right")
	awaitLog(t, s, "its URL in the rules is right")
	awaitLog(t, s, "enableServiceLinks")
	dial(t, s.GRPC).expect(t, "/public/a", "", pep.Public)
	if got := admin(t, s, "GET /readyz", ""); got.Status != 200 {
		t.Errorf("/readyz: %s", got)
	}
	if got := admin(t, s, "GET /status", ""); !strings.Contains(got.Body, pdp.URL) || got.Problem()["commit"] == nil {
		t.Errorf("/status: %s", got.Body)
	}
}

func TestTrafficIsAnsweredAfterSIGTERM(t *testing.T) {
	t.Parallel()
	s := site(t, rig.Env{"PEP_SHUTDOWN_DELAY": "1h", "PEP_HTTP_ADDR": "127.0.0.1:0", "PEP_HTTP_STYLE": "envoy"})
	fronts := []*rig.Stack{s.Behind(t, rig.EnvoyOptions{}), behindEnvoyHTTP(t, s)}
	health := grpc_health_v1.NewHealthClient(dial(t, s.Server.GRPC))
	watch, err := health.Watch(t.Context(), &grpc_health_v1.HealthCheckRequest{Service: "envoy.service.auth.v3.Authorization"})
	rig.Must(t, err)
	expectHealth := func(want grpc_health_v1.HealthCheckResponse_ServingStatus, ready int) {
		t.Helper()
		got, err := watch.Recv()
		if readyz := admin(t, s.Server, "GET /readyz", ""); got.GetStatus() != want || readyz.Status != ready || admin(t, s.Server, "GET /healthz", "").Status != 200 {
			t.Fatalf("health %v, error %v, /readyz %s", got, err, readyz)
		}
	}
	expectHealth(grpc_health_v1.HealthCheckResponse_SERVING, 200)

	stopGRPC, stopHTTP := traffic(t, "http://"+fronts[0].Addr+"/public/grpc"), traffic(t, "http://"+fronts[1].Addr+"/public/http")
	s.Server.Signal(syscall.SIGTERM)
	expectHealth(grpc_health_v1.HealthCheckResponse_NOT_SERVING, 503)
	before := len(s.App.Seen())
	rig.Eventually(t, "200 more requests", func() bool { return len(s.App.Seen()) > before+200 })
	answered := stopGRPC() + stopHTTP()

	s.Server.Signal(syscall.SIGTERM)
	if exit, lines := s.Server.Wait(), strings.Count(s.Server.Stdout(), "\n"); exit != 0 || int64(lines) != answered {
		t.Errorf("exit code %d, and %d lines for %d requests", exit, lines, answered)
	}
}

func TestDrainAnswersChecksUnderWay(t *testing.T) {
	t.Parallel()
	for signal, delay := range map[os.Signal]string{syscall.SIGINT: "1h", syscall.SIGTERM: "10ms"} {
		s := site(t, rig.Env{"PEP_SHUTDOWN_DELAY": delay, "PEP_HTTP_ADDR": "127.0.0.1:0", "PEP_HTTP_STYLE": "envoy"})
		release := hold(t, s.PDP)
		c, token, overGRPC := dial(t, s.Server.GRPC), s.Token(t, "alice"), make(chan pep.Code, 1)
		go func() { overGRPC <- c.ask(t.Context(), "/documents/1", token) }()
		overHTTP := rig.Client{Addr: s.Server.HTTP}.Open(t, "GET /documents/2 HTTP/1.1\r\nHost: docs.test\r\nAuthorization: Bearer "+token+"\r\n\r\n")
		rig.Eventually(t, "both questions", func() bool { return len(s.PDP.Calls()) == 2 })

		s.Server.Signal(signal)
		awaitLog(t, s.Server, "draining")
		release()
		if first, second := <-overGRPC, overHTTP.Response(t).Code(); first != pep.Permitted || second != pep.Permitted {
			t.Errorf("%v: got %s and %s", signal, first, second)
		}
		if exit := s.Server.Wait(); exit != 0 || strings.Count(s.Server.Stdout(), "\n") != 2 {
			t.Errorf("%v: exit code %d, log %s", signal, exit, s.Server.Stdout())
		}
	}
}

// hold makes the PDP keep its permits back until the function is called.
func hold(t *testing.T, pdp *rig.PDP) (release func()) {
	released := make(chan struct{})
	pdp.Decide(func(authzen.Request) rig.Decision {
		select {
		case <-released:
		case <-t.Context().Done():
		}
		return rig.Decision{Permit: true}
	})
	return func() { close(released) }
}

func TestOutlivesTheReaderOfItsOutput(t *testing.T) {
	t.Parallel()
	reader, writer, err := os.Pipe()
	rig.Must(t, err)
	defer writer.Close()
	rig.Must(t, reader.Close())
	cmd := exec.Command(rig.Binary(t), "serve", "--rules", rig.WriteFile(t, t.TempDir(), "rules.yaml", release(1)))
	cmd.Stdout = writer
	cmd.Env = child.Environ(rig.Env{"PEP_PDP_URL": rig.NewPDP(t).URL, "PEP_GRPC_ADDR": "127.0.0.1:0", "PEP_ADMIN_ADDR": "127.0.0.1:0"})
	s := &rig.Server{Process: rig.Spawn(t, cmd)}
	bound, err := s.Listening(t.Context())
	rig.Must(t, err)
	s.Admin = bound["admin"]

	c := dial(t, bound["grpc"])
	c.expect(t, "/steady", "", pep.Public)
	rig.Eventually(t, "a lost line to be counted", func() bool { return metric(t, s, "authzen_pep_decision_log_lost_lines_total") == "1" })
	c.expect(t, "/steady", "", pep.Public)
}

// metric returns the value of the first series with this name.
func metric(t *testing.T, s *rig.Server, name string) string {
	t.Helper()
	for line := range strings.Lines(admin(t, s, "GET /metrics", "").Body) {
		if fields := strings.Fields(line); strings.HasPrefix(line, name) {
			return fields[len(fields)-1]
		}
	}
	return ""
}

func TestVersion(t *testing.T) {
	t.Parallel()
	if text, data := rig.Run(t, "version").OK(t), rig.Run(t, "version", "--json").OK(t); !strings.Contains(text, "(commit ") || !strings.Contains(data, `"commit":"`) {
		t.Errorf("%s%s", text, data)
	}
}
