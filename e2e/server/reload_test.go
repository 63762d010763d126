package server

import (
	"crypto/sha256"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/authzen-pep/authzen-pep/e2e/rig"
	"github.com/authzen-pep/authzen-pep/pep"
)

// release is rules that differ from those of any other n in one public path.
func release(n int) string {
	return fmt.Sprintf(`{version: 1, rules: [{match: {path: /steady}, access: public}, {match: {path: /v%d}, access: public}]}`, n)
}

// mount updates a ConfigMap's folder as the kubelet does.
func mount(t *testing.T, dir string, n int, rules string) {
	t.Helper()
	name := fmt.Sprint("..", n)
	rig.WriteFile(t, filepath.Join(dir, name), "rules.yaml", rules)
	rig.Must(t, os.Symlink(name, filepath.Join(dir, "..data_tmp")))
	rig.Must(t, os.Rename(filepath.Join(dir, "..data_tmp"), filepath.Join(dir, "..data")))
	rig.Must(t, os.RemoveAll(filepath.Join(dir, fmt.Sprint("..", n-1))))
	if n == 0 {
		rig.Must(t, os.Symlink("..data/rules.yaml", filepath.Join(dir, "rules.yaml")))
	}
}

func TestTenConfigMapSwapsDropNoRequest(t *testing.T) {
	t.Parallel()
	for kind, name := range map[string]string{"folder": "", "file": "rules.yaml"} {
		t.Run(kind, func(t *testing.T) {
			t.Parallel()
			dir := t.TempDir()
			mount(t, dir, 0, release(0))
			s := &rig.Stack{Client: rig.Client{App: rig.NewApp(t)}, Server: rig.Serve(t, rig.Env{
				"PEP_RULES": filepath.Join(dir, name), "PEP_PDP_URL": rig.NewPDP(t).URL, "PEP_HTTP_ADDR": "127.0.0.1:0", "PEP_HTTP_STYLE": "envoy",
			})}
			s = behindEnvoyHTTP(t, s)
			stop, inForce := traffic(t, "http://"+s.Addr+"/steady"), 0
			for n := 1; n <= 10; n++ {
				shown := fmt.Sprintf("%x", sha256.Sum256([]byte(release(n))))
				if n == 4 {
					mount(t, dir, n, strings.Replace(release(n), "access", "acces", 1))
					shown = `did you mean \"access\"`
					awaitLog(t, s.Server, "its last good version stays in force")
				} else {
					mount(t, dir, n, release(n))
					inForce = n
				}
				rig.Eventually(t, shown+" in /status", func() bool { return strings.Contains(admin(t, s.Server, "GET /status", "").Body, shown) })
				s.Get(t, fmt.Sprint("/v", inForce)).Passed(t)
				s.Get(t, fmt.Sprint("/v", inForce-1)).Refused(t, pep.NoRule)
				s.Get(t, "/v4").Refused(t, pep.NoRule)
			}
			if stop() == 0 {
				t.Error("no traffic flowed")
			}
		})
	}
}

func TestHangupReloadsAndReopensTheLog(t *testing.T) {
	t.Parallel()
	log := filepath.Join(t.TempDir(), "decisions.log")
	s := site(t, rig.Env{"PEP_DECISION_LOG": log})
	c := dial(t, s.Server.GRPC)
	c.expect(t, "/public/before", "", pep.Public)
	s.Server.Log(t, 1)
	rig.Must(t, os.Rename(log, log+".1"))

	s.Server.Signal(syscall.SIGHUP)
	awaitLog(t, s.Server, "reloaded the rules")
	c.expect(t, "/public/after", "", pep.Public)
	if lines := s.Server.Log(t, 1); len(lines) != 1 || lines[0].Path != "/public/after" {
		t.Errorf("the new log has %v", lines)
	}
}

func TestRulesOutliveTheirFile(t *testing.T) {
	t.Parallel()
	s := site(t, nil)
	c := dial(t, s.Server.GRPC)
	rig.Must(t, os.Remove(s.Server.Env["PEP_RULES"]))
	awaitLog(t, s.Server, "there are no rules at")
	c.expect(t, "/public/a", "", pep.Public)
	s.Write(t, "rules.yaml", release(1))
	rig.Eventually(t, "the new rules", func() bool { return c.ask(t.Context(), "/v1", "") == pep.Public })
}
