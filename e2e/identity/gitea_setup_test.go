//go:build extended && unix

package identity

import (
	"fmt"
	"net"
	"net/http"
	"net/http/httputil"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/authzen-pep/authzen-pep/e2e/rig"
)

// testSettings adds to the recipe's app.ini what makes a Gitea that needs no
// installer and calls nobody.
const testSettings = `
[server]
OFFLINE_MODE = true
[database]
DB_TYPE = sqlite3
[security]
INSTALL_LOCK = true
[picture]
DISABLE_GRAVATAR = true
[cron.update_checker]
ENABLED = false
`

func recipe(t *testing.T, name string) string {
	t.Helper()
	return readDoc(t, "recipes", "gitea", name)
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func password(user string) string { return user + "-password" }

// startGitea returns a client that calls Gitea directly. By Gitea's own
// rights, alice and bob may both write to acme/handbook and acme/payroll.
func startGitea(t *testing.T) rig.Client {
	t.Helper()
	gitea := rig.Client{Addr: rig.FreeAddr(t)}
	command := installGitea(t, gitea.Addr)
	run := func(args ...string) {
		if output, err := command(args...).CombinedOutput(); err != nil {
			t.Fatalf("gitea %q: %v\n%s", args, err, output)
		}
	}
	run("migrate")
	for _, user := range []string{"acme", "alice", "bob"} {
		run("admin", "user", "create", "--username", user, "--password", password(user), "--email", user+"@example.com", "--must-change-password=false")
	}
	server := rig.Spawn(t, command("web"))
	check(t, server.Await(t.Context(), func() bool {
		conn, err := net.Dial("tcp", gitea.Addr)
		return err == nil && conn.Close() == nil
	}))
	for _, repo := range []string{"handbook", "payroll"} {
		body := fmt.Sprintf(`{"name": %q, "private": true, "auto_init": true, "readme": "Default"}`, repo)
		succeeded(t, gitea.Post(t, "/api/v1/user/repos", "application/json", body, basic("acme")))
		for _, user := range []string{"alice", "bob"} {
			succeeded(t, gitea.Do(t, rig.Request{
				Method: http.MethodPut, Target: "/api/v1/repos/acme/" + repo + "/collaborators/" + user,
				Headers: []string{basic("acme"), "Content-Type: application/json"}, Body: `{"permission": "write"}`,
			}))
		}
	}
	return gitea
}

// installGitea makes a home for Gitea. Gitea does not run as root, so under
// root it runs as nobody, from a copy that this user can reach.
func installGitea(t *testing.T, addr string) (command func(args ...string) *exec.Cmd) {
	t.Helper()
	home, err := os.MkdirTemp("", "gitea") //nolint:usetesting // Another user cannot enter t.TempDir.
	check(t, err)
	t.Cleanup(func() { _ = os.RemoveAll(home) })
	_, port, _ := net.SplitHostPort(addr)
	settings := rig.WriteFile(t, home, "app.ini", strings.Replace(recipe(t, "app.ini"), "3000", port, 1)+testSettings)
	program := rig.Tool(t, "gitea")
	var user *syscall.Credential
	if os.Geteuid() == 0 {
		const nobody = 65534
		user = &syscall.Credential{Uid: nobody, Gid: nobody}
		check(t, exec.Command("cp", program, home).Run())
		program = filepath.Join(home, "gitea")
		check(t, os.Chown(home, nobody, nobody))
		check(t, os.Chown(settings, nobody, nobody))
	}
	return func(args ...string) *exec.Cmd {
		cmd := exec.Command(program, append([]string{"--config", settings, "--work-path", home}, args...)...)
		cmd.Dir, cmd.Env = home, []string{"HOME=" + home, "USER=gitea", "PATH=" + os.Getenv("PATH")}
		cmd.SysProcAttr = &syscall.SysProcAttr{Credential: user}
		return cmd
	}
}

// protect puts Envoy and the recipe in front of Gitea. The stack's App only
// records what Envoy lets through, and hands it on.
func protect(t *testing.T, gitea rig.Client) *rig.Stack {
	t.Helper()
	recorder := rig.NewApp(t)
	recorder.Handle(httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: gitea.Addr}))
	return rig.Start(t, rig.Options{
		Rules: strings.ReplaceAll(recipe(t, "rules.yaml"), "127.0.0.1:3000", gitea.Addr),
		PDP:   rig.CedarPDP(t, recipe(t, "policies.cedar"), recipe(t, "entities.json")),
		App:   recorder,
	})
}
