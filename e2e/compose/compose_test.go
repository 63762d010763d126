//go:build extended

// Package compose_test runs the services of deploy/compose as processes on loopback.
package compose_test

import (
	"fmt"
	"net"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/go-json-experiment/json"
	"github.com/google/go-cmp/cmp"

	"github.com/authzen-pep/authzen-pep/e2e/rig"
)

var folder = rig.Root("deploy", "compose")

type service struct {
	Build       struct{ Context string }
	Command     []string
	Environment rig.Env
	Volumes     []struct{ Source, Target string }
	Ports       []struct {
		Host      string `json:"host_ip"`
		Published string
		Target    int
	}
}

// outside gives the path on this machine of a path in the service's container.
func (s service) outside(path string) string {
	for _, volume := range s.Volumes {
		if rest, ok := strings.CutPrefix(path, volume.Target); ok {
			return volume.Source + rest
		}
	}
	return path
}

// load has Compose itself validate the file and spell it out.
func load(t *testing.T) map[string]service {
	t.Helper()
	cmd := exec.Command(rig.Tool(t, "docker-compose"), "config", "--format", "json")
	cmd.Dir = folder
	compose := rig.Spawn(t, cmd)
	if compose.Wait() != 0 {
		t.Fatal("the Compose file is not valid")
	}
	var project struct{ Services map[string]service }
	rig.Must(t, json.Unmarshal([]byte(compose.Stdout()), &project, json.MatchCaseInsensitiveNames(true)))
	for name, s := range project.Services {
		if (len(s.Ports) > 0) != (name == "envoy") {
			t.Fatalf("Envoy alone is to publish a port, but %s has %v", name, s.Ports)
		}
		if (name == "pep" || name == "pdp") && s.Build.Context != rig.Root() {
			t.Fatalf("%s is built from %q", name, s.Build.Context)
		}
	}
	return project.Services
}

// replace fails if there is nothing to replace, which is how a wrong name or port shows.
func replace(t *testing.T, text, old, replacement string) string {
	t.Helper()
	if !strings.Contains(text, old) {
		t.Fatalf("%q is missing from:\n%s", old, text)
	}
	return strings.ReplaceAll(text, old, replacement)
}

// socket writes an address as the bootstrap does.
func socket(address string) string {
	host, port, _ := net.SplitHostPort(address)
	return fmt.Sprintf("{address: %q, port_value: %s}", host, port)
}

func TestComposeAsDocumented(t *testing.T) {
	services := load(t)
	pdp, pep, envoy := services["pdp"], services["pep"], services["envoy"]

	pdpAddr := &pdp.Command[slices.Index(pdp.Command, "--addr")+1]
	pdpURL := "http://pdp" + *pdpAddr
	*pdpAddr = "127.0.0.1:0"
	for index, word := range pdp.Command {
		pdp.Command[index] = pdp.outside(word)
	}
	bound, err := rig.Command{Args: pdp.Command, Env: pdp.Environment}.Start(t).Listening(t.Context())
	rig.Must(t, err)

	rules := pep.outside("/etc/authzen-pep") // the image's default
	pep.Environment["PEP_RULES"] = rules
	rig.Command{Args: []string{"check"}, Env: pep.Environment}.Run(t).OK(t) // with the URL as it is written
	pep.Environment["PEP_PDP_URL"] = replace(t, pep.Environment["PEP_PDP_URL"], pdpURL, bound["url"])
	server := rig.Serve(t, pep.Environment)

	bootstrap := rig.ReadFile(t, envoy.outside("/etc/envoy/envoy.yaml"))
	recipe := regexp.MustCompile(`authzen-pep (proxy-config .*) > envoy.yaml`).FindStringSubmatch(rig.ReadFile(t, rules+"/documents.yaml"))
	if printed := (rig.Command{Args: strings.Fields(recipe[1]), Dir: folder}).Run(t).OK(t); printed != bootstrap {
		t.Errorf("in deploy/compose, run: %s", recipe[0])
	}
	app, port := rig.NewApp(t), envoy.Ports[0]
	bootstrap = replace(t, bootstrap, socket(fmt.Sprint("0.0.0.0:", port.Target)), socket("127.0.0.1:0"))
	bootstrap = replace(t, bootstrap, socket("pep:9191"), socket(server.GRPC))
	bootstrap = replace(t, bootstrap, socket("app:80"), socket(app.Addr))
	bootstrap = replace(t, bootstrap, "timeout: 2s", "timeout: 30s") // for a busy machine
	front := rig.StartEnvoy(t, bootstrap).Listeners[0]

	for _, line := range regexp.MustCompile(`(?m)^curl .*# (\d+)$`).FindAllStringSubmatch(rig.ReadFile(t, rig.Root("docs", "guides", "install.md")), -1) {
		curl := exec.Command("sh", "-ec", replace(t, line[0], port.Host+":"+port.Published, front))
		curl.Dir = folder
		if reply, err := curl.Output(); err != nil || !strings.HasPrefix(string(reply), "HTTP/1.1 "+line[1]) {
			t.Errorf("%s: %v\n%s", line[0], err, reply)
		}
	}
	var seen []string
	for _, request := range app.Seen() {
		seen = append(seen, request.Header.Get("X-User")+" "+request.Method)
	}
	if diff := cmp.Diff([]string{"bob GET", "alice DELETE"}, seen); diff != "" {
		t.Errorf("what the app saw differs by:\n%s", diff)
	}
}
