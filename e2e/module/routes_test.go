//go:build extended

package module

import (
	"fmt"
	"net/http"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/authzen-pep/authzen-pep/e2e/rig"
	"github.com/authzen-pep/authzen-pep/pep"
)

// otherModule is as much of a dynamic module as a route's configuration needs.
const otherModule = `
static char config;
const char *envoy_dynamic_module_on_program_init(void) { return "v0.2.0"; }
void *envoy_dynamic_module_on_http_filter_per_route_config_new(void) { return &config; }
void envoy_dynamic_module_on_http_filter_per_route_config_destroy(void) {}
`

// withRoute puts an Envoy before the app that has one more route, with these members.
func withRoute(t *testing.T, s *rig.Stack, members string) *rig.Stack {
	t.Helper()
	bootstrap := s.Server.Bootstrap(t, s.App.Addr, rig.EnvoyOptions{Module: true})
	return s.Behind(t, rig.EnvoyOptions{Module: true, Bootstrap: strings.Replace(bootstrap, `"routes":[`, `"routes":[{`+members+`},`, 1)})
}

func TestAnotherModulesRouteConfigurationIsMisconfigured(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	file := filepath.Join(dir, "libother.so")
	if output, err := exec.Command("cc", "-shared", "-fPIC", "-o", file, rig.WriteFile(t, dir, "other.c", otherModule)).CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, output)
	}
	s := withRoute(t, start(t, nil, rig.EnvoyOptions{}), fmt.Sprintf(`"match":{"path":"/documents/7"},"route":{"cluster":"app"},`+
		`"typed_per_filter_config":{"envoy.filters.http.dynamic_modules":{"filter_name":"other","dynamic_module_config":{"module":{"local":{"filename":%q}}},`+
		`"@type":"type.googleapis.com/envoy.extensions.filters.http.dynamic_modules.v3.DynamicModuleFilterPerRoute"}}`, file))
	if line := s.Logged(t, s.Get(t, "/documents/7", s.Bearer(t, "alice")).Refused(t, pep.Misconfigured)); !strings.Contains(line.Error, "another dynamic module") {
		t.Errorf("the log has %s", line.Text)
	}
	s.Get(t, "/public").Passed(t)
}

func TestAnInternalRedirectIsJudgedAgain(t *testing.T) {
	t.Parallel()
	s := withRoute(t, start(t, nil, rig.EnvoyOptions{}), `"match":{"path":"/public"},"route":{"cluster":"app","internal_redirect_policy":{}}`)
	s.App.HandleFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/public" {
			http.Redirect(w, r, "http://"+r.Host+"/documents/7", http.StatusFound)
		}
	})
	if got := s.Get(t, "/public"); got.Code() != pep.Unauthenticated || len(s.App.Seen()) != 1 {
		t.Errorf("got %s, and the app saw %v", got, s.App.Seen())
	}
	if got := s.Get(t, "/public", s.Bearer(t, "alice")); got.Passed(t).Target != "/documents/7" || got.Header.Get("X-Checked") != "yes" {
		t.Errorf("got %s with %v", got, got.Header)
	}
}

func TestAVerdictAfterEnvoysOwnReplyContinuesNothing(t *testing.T) {
	t.Parallel()
	s := start(t, nil, rig.EnvoyOptions{})
	release := stall(t, s.PDP)
	conn := s.Open(t, head("POST /documents/slow", s.Bearer(t, "alice"), "Transfer-Encoding: chunked")+"1\r\na\r\n")
	rig.Eventually(t, "the PDP to be asked", func() bool { return len(s.PDP.Calls()) == 1 })
	fmt.Fprint(conn, "no chunk\r\n")
	conn.Response(t).Stopped(t, http.StatusBadRequest)
	release()
	s.Server.Log(t, 1)
	s.Get(t, "/public").Passed(t)
	if seen := s.App.Seen(); len(seen) != 1 {
		t.Errorf("the app saw %v", seen)
	}
}
