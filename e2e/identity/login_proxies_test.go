//go:build extended

package identity

import (
	"context"
	"net"
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/authzen-pep/authzen-pep/e2e/rig"
)

func (s *loginSite) sample(t *testing.T, listen, name string, changes ...string) string {
	t.Helper()
	port := func(address string) string { return address[strings.LastIndexByte(address, ':')+1:] }
	changes = append(changes, "8000", port(listen), "9193", port(s.Server.HTTP), "8080", port(s.App.Addr))
	return strings.NewReplacer(changes...).Replace(rig.ReadFile(t, rig.Root("deploy", name)))
}

// behindSample runs a proxy with its samples in deploy, changed by pairs of old and new text.
func (s *loginSite) behindSample(t *testing.T, tool string, changes ...string) rig.Client {
	t.Helper()
	how := map[string]struct{ samples, args []string }{
		"nginx":   {[]string{"nginx.conf"}, []string{"-p", ".", "-e", "stderr", "-c", "nginx.conf", "-g", "master_process off;"}},
		"traefik": {[]string{"traefik.yaml", "routes.yaml"}, []string{"--configFile=traefik.yaml"}},
		"caddy":   {[]string{"Caddyfile"}, []string{"run", "--config", "Caddyfile"}},
	}[tool]
	cmd, client := exec.Command(rig.Tool(t, tool), how.args...), rig.Client{Addr: rig.FreeAddr(t), App: s.App}
	cmd.Dir = t.TempDir()
	cmd.Env = []string{"PATH=" + os.Getenv("PATH"), "HOME=" + cmd.Dir}
	for _, name := range how.samples {
		rig.WriteFile(t, cmd.Dir, name, s.sample(t, client.Addr, tool+"/"+name, changes...))
	}
	ctx, cancel := context.WithTimeout(t.Context(), rig.Patience)
	defer cancel()
	rig.Must(t, rig.Spawn(t, cmd).Await(ctx, func() bool {
		conn, err := net.Dial("tcp", client.Addr)
		return err == nil && conn.Close() == nil && client.Do(t, rig.Request{Host: "wiki.test", Target: "/public"}).Seen != nil
	}))
	return client
}

func TestLoginBehindForwardAuth(t *testing.T) {
	t.Parallel()
	site := func(t *testing.T, style string) *loginSite {
		return startLoginSite(t, rig.Env{"PEP_HTTP_ADDR": "127.0.0.1:0", "PEP_HTTP_STYLE": style}, nil)
	}
	t.Run("Envoy", func(t *testing.T) {
		s := site(t, "envoy")
		bootstrap := s.sample(t, "127.0.0.1:0", "envoy/http-mode.yaml", "timeout: 2s", "timeout: 30s")
		s.journey(t, s.Behind(t, rig.EnvoyOptions{Bootstrap: bootstrap}).Client, true)
	})
	t.Run("nginx", func(t *testing.T) {
		s := site(t, "nginx")
		proxy := s.behindSample(t, "nginx")
		s.journey(t, proxy, true)
		s.tabs(t, newBrowser(proxy))
	})
	s := site(t, "forwarded")
	t.Run("Traefik", func(t *testing.T) {
		s.journey(t, s.behindSample(t, "traefik"), false)
		s.journey(t, s.behindSample(t, "traefik", "X-User, X-Role", "X-User, Cookie"), true)
	})
	t.Run("Caddy", func(t *testing.T) {
		s.journey(t, s.behindSample(t, "caddy"), false)
		s.journey(t, s.behindSample(t, "caddy", "X-User X-Role", "X-User Cookie"), true)
	})
}

func TestLoginInsideEnvoy(t *testing.T) {
	t.Parallel()
	s := startLoginSite(t, nil, nil)
	s.journey(t, s.Behind(t, rig.EnvoyOptions{Module: true}).Client, true)
}
