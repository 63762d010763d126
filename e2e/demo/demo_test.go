// Package demo_test runs the commands for trying things out: demo and pdp.
package demo_test

import (
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/authzen-pep/authzen-pep/e2e/rig"
)

// inOrder fails unless the text has each of the parts, in this order.
func inOrder(t *testing.T, text string, parts ...string) {
	t.Helper()
	rest := text
	for _, part := range parts {
		var found bool
		if _, rest, found = strings.Cut(rest, part); !found {
			t.Fatalf("%q is missing or out of order in:\n%s", part, text)
		}
	}
}

func TestDemo(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		env           rig.Env
		opening, pass string
	}{
		"with Envoy":    {rig.Env{"ENVOY_BIN": rig.Tool(t, "envoy")}, "in front of an app", `The app got GET /documents/1 with x-user "alice"`},
		"without Envoy": {rig.Env{"ENVOY_BIN": "", "PATH": ""}, "No Envoy was found", `would pass it to the app with x-user "alice"`},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			temp := filepath.Join(t.TempDir(), "it's here")
			rig.WriteFile(t, temp, "rules.yaml", "not the demo's")
			c.env["TMPDIR"], c.env["PEP_MODE"] = temp, "shadow" // the user's own settings play no part
			tour := []string{
				c.opening, "1. No token", "401", "2. A permit", "cache miss", c.pass, "3. A cache hit", "cache hit", c.pass,
				"4. A denial", `"id":"bob"`, `"name":"can_delete"`, "403 Forbidden: Only its owner may delete a document.",
			}
			inOrder(t, rig.Command{Args: []string{"demo", "--once"}, Env: c.env, Dir: temp}.Run(t).OK(t), tour...)

			demo := rig.Command{Args: []string{"demo"}, Env: c.env, Dir: temp}.Start(t)
			rig.Eventually(t, "the curl lines", func() bool { return strings.Contains(demo.Stdout(), "Ctrl-C") })
			lines := regexp.MustCompile(`curl -i .*`).FindAllString(demo.Stdout(), -1)
			output, err := exec.Command("sh", "-ec", strings.Join(lines, "\n")).Output()
			if err != nil {
				t.Fatalf("%q: %v", lines, err)
			}
			inOrder(t, string(output), "HTTP/1.1 401", "HTTP/1.1 200", "HTTP/1.1 403", "HTTP/1.1 200")
			rig.Eventually(t, "the last decision", func() bool { return strings.Contains(demo.Stdout(), "bob DELETE /documents/2: permitted") })

			if code := demo.Stop(); code != 0 {
				t.Errorf("exit code %d", code)
			}
			if left, _ := os.ReadDir(temp); len(left) != 1 {
				t.Errorf("files are left: %v", left)
			}
		})
	}
}

func TestDemoExplainsABadEnvoy(t *testing.T) {
	t.Parallel()
	failing := rig.WriteFile(t, t.TempDir(), "envoy", "#!/bin/sh\necho too old >&2\nexit 3\n")
	if err := os.Chmod(failing, 0o700); err != nil {
		t.Fatal(err)
	}
	for program, want := range map[string]string{failing: "exit status 3\ntoo old", failing + "-not": "ENVOY_BIN must name"} {
		result := rig.Command{Args: []string{"demo", "--once"}, Env: rig.Env{"ENVOY_BIN": program}}.Run(t)
		if result.Exit != 1 || !strings.Contains(result.Stderr, want) {
			t.Errorf("%s: %+v", program, result)
		}
	}
}

// The page's first three blocks are the files and the request, and its fourth the reply.
func TestPDPAsDocumented(t *testing.T) {
	t.Parallel()
	page := rig.ReadFile(t, rig.Root("docs", "reference", "cedar.md"))
	blocks := regexp.MustCompile("(?s)```\\w*\n(.*?)```").FindAllStringSubmatch(page, -1)
	dir := t.TempDir()
	rig.WriteFile(t, dir, "policies.cedar", blocks[0][1])
	rig.WriteFile(t, dir, "entities.json", blocks[1][1])
	command, request, _ := strings.Cut(blocks[2][1], " &\n")
	args := strings.Fields(command)[1:]
	bound, err := rig.Command{Args: append(args, "--addr", "127.0.0.1:0"), Dir: dir}.Start(t).Listening(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	reply, err := exec.Command("sh", "-ec", strings.ReplaceAll(request, "http://127.0.0.1:8181", bound["url"])).Output()
	if err != nil || string(reply) != blocks[3][1] {
		t.Errorf("got %s (%v), want %s", reply, err, blocks[3][1])
	}

	addr := strings.TrimPrefix(bound["url"], "http://")
	if got := (rig.Client{Addr: addr}).Post(t, "/access/v1/evaluation", "text/plain", "{}"); got.Status != http.StatusBadRequest {
		t.Errorf("a wrong content type: %s", got)
	}
	for want, args := range map[string][]string{
		"give --addr a free":   append(args, "--addr", addr),
		"--policies must name": {"pdp"},
		"is not valid Cedar":   {"pdp", "--policies", "entities.json"},
		"reading the entities": {"pdp", "--policies", "policies.cedar", "--entities", "none.json"},
	} {
		if result := (rig.Command{Args: args, Dir: dir}).Run(t); result.Exit != 2 || !strings.Contains(result.Stderr, want) {
			t.Errorf("%q: %+v", args, result)
		}
	}
}
