//go:build extended

package server

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"testing"

	"github.com/authzen-pep/authzen-pep/e2e/rig"
	"github.com/authzen-pep/authzen-pep/pep"
)

// behind runs a proxy in a folder that holds its samples, and waits until it passes a request.
func behind(t *testing.T, style, tool string, samples []string, args ...string) *rig.Stack {
	t.Helper()
	program, s, dir := rig.Tool(t, tool), forwardAuthSite(t, style), t.TempDir()
	s.Addr = quietAddr(t)
	for _, name := range samples {
		rig.WriteFile(t, dir, name, sample(t, s, s.Addr, tool+"/"+name))
	}
	cmd := exec.Command(program, args...)
	cmd.Dir, cmd.Env = dir, []string{"PATH=" + os.Getenv("PATH"), "HOME=" + dir}
	ctx, cancel := context.WithTimeout(t.Context(), rig.Patience)
	defer cancel()
	rig.Must(t, rig.Spawn(t, cmd).Await(ctx, func() bool {
		conn, err := net.Dial("tcp", s.Addr)
		return err == nil && conn.Close() == nil && s.Get(t, "/public/a").Seen != nil
	}))
	return s
}

// quietAddr returns a free address below the range that port 0 draws from, so
// that no other test takes it while a program is starting.
func quietAddr(t *testing.T) string {
	t.Helper()
	for range 100 {
		if listener, err := net.Listen("tcp", fmt.Sprint("127.0.0.1:", 22000+rand.N(10000))); err == nil {
			listener.Close()
			return listener.Addr().String()
		}
	}
	t.Fatal("found no free port")
	return ""
}

func TestNginx(t *testing.T) {
	t.Parallel()
	frontEnd{
		// One process, so that a worker of another user needs no way into the folder.
		Stack: behind(t, "nginx", "nginx", []string{"nginx.conf"}, "-p", ".", "-e", "stderr", "-c", "nginx.conf", "-g", "master_process off;"),
		status: func(status int) int {
			if status == 401 {
				return 401
			}
			return 403
		},
		own: map[string]int{"bad escape": 400, "two tokens": 400},
		codes: map[string]pep.Code{
			"body": pep.Misconfigured, "malformed body": pep.Misconfigured, // it sends no body
			"forged nginx headers": pep.Unauthenticated, "forged URL for the app": pep.Public, // it drops the header
		},
		down: 503,
	}.run(t)
}

func TestTraefik(t *testing.T) {
	t.Parallel()
	frontEnd{
		Stack:  behind(t, "forwarded", "traefik", []string{"traefik.yaml", "routes.yaml"}, "--configFile=traefik.yaml"),
		status: same, down: 500,
		own: map[string]int{"bad escape": 400},
		// It cleans the path, for the app too.
		codes: map[string]pep.Code{"encoded dots": pep.Unauthenticated, "double slash": pep.Public},
	}.run(t)
}

func TestCaddy(t *testing.T) {
	t.Parallel()
	frontEnd{
		Stack:  behind(t, "forwarded", "caddy", []string{"Caddyfile"}, "run", "--config", "Caddyfile"),
		status: same, down: 502,
		own:   map[string]int{"bad escape": 400},
		codes: map[string]pep.Code{"body": pep.Misconfigured, "malformed body": pep.Misconfigured}, // it sends no body
	}.run(t)
}
