package child

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/go-json-experiment/json"
)

// FindEnvoy returns the program that ENVOY_BIN names, or else the envoy on PATH.
// It returns "" if ENVOY_BIN is not set and there is none.
func FindEnvoy() (string, error) {
	name := os.Getenv("ENVOY_BIN")
	path, err := exec.LookPath(cmp.Or(name, "envoy"))
	switch {
	case err == nil:
		return path, nil
	case name == "":
		return "", nil
	}
	return "", fmt.Errorf("ENVOY_BIN must name an Envoy program: %w", err)
}

// Envoy is a running Envoy.
type Envoy struct {
	*Process
	// Admin is the address of its admin interface.
	Admin string
	// Listeners holds the bound addresses of the bootstrap's listeners, in order.
	Listeners []string
}

// freeAdmin is merged over every bootstrap, as the bound ports are read from there.
const freeAdmin = `admin: {address: {socket_address: {address: 127.0.0.1, port_value: 0}}}`

// StartEnvoy runs program in dir with a bootstrap in YAML or JSON, whose listeners
// may ask for port 0, and returns once it serves. ctx bounds only that wait. Each
// change may edit the command before it starts.
func StartEnvoy(ctx context.Context, program, dir string, bootstrap []byte, changes ...func(*exec.Cmd)) (*Envoy, error) {
	config, adminFile := filepath.Join(dir, "envoy.yaml"), filepath.Join(dir, "envoy.admin")
	if err := errors.Join(os.WriteFile(config, bootstrap, 0o600), os.RemoveAll(adminFile)); err != nil {
		return nil, err
	}
	//nolint:gosec // the user names the program
	cmd := exec.CommandContext(context.WithoutCancel(ctx), program,
		"--config-path", config, "--config-yaml", freeAdmin, "--admin-address-path", adminFile,
		"--concurrency", "1", "--disable-hot-restart", "--log-level", "warn", "--file-flush-interval-msec", "50")
	for _, change := range changes {
		change(cmd)
	}
	process, err := Start(cmd)
	if err != nil {
		return nil, fmt.Errorf("starting Envoy: %w", err)
	}
	e := &Envoy{Process: process}
	if err := process.Await(ctx, func() bool { return e.serving(ctx, adminFile) }); err != nil {
		process.Stop()
		return nil, err
	}
	return e, nil
}

// serving fills in the addresses, once Envoy is ready.
func (e *Envoy) serving(ctx context.Context, adminFile string) bool {
	address, err := os.ReadFile(adminFile)
	if err != nil || len(address) == 0 {
		return false
	}
	e.Admin = strings.TrimSpace(string(address))
	var listeners struct {
		Statuses []struct {
			Local struct {
				Socket struct {
					Host string `json:"address"`
					Port int    `json:"port_value"`
				} `json:"socket_address"`
			} `json:"local_address"`
		} `json:"listener_statuses"`
	}
	if !e.get(ctx, "/ready", nil) || !e.get(ctx, "/listeners?format=json", &listeners) {
		return false
	}
	for _, status := range listeners.Statuses {
		socket := status.Local.Socket
		e.Listeners = append(e.Listeners, net.JoinHostPort(socket.Host, strconv.Itoa(socket.Port)))
	}
	return true
}

// get reports whether the admin interface answers 200, with JSON for reply unless that is nil.
func (e *Envoy) get(ctx context.Context, path string, reply any) bool {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://"+e.Admin+path, nil)
	if err != nil {
		return false
	}
	request.Close = true
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return false
	}
	defer response.Body.Close()
	return response.StatusCode == http.StatusOK && (reply == nil || json.UnmarshalRead(response.Body, reply) == nil)
}
