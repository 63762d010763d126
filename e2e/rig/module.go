package rig

import (
	"maps"
	"os"
	"os/exec"
	"slices"
	"sync"
	"testing"

	"github.com/authzen-pep/authzen-pep/internal/sandbox/child"
)

// Module returns the path of the Envoy module, built from this tree. That needs a C
// compiler, so only tests under test-extended use it.
func Module(t testing.TB) string {
	t.Helper()
	path, err := builtModule()
	Must(t, err)
	return path
}

var builtModule = sync.OnceValues(func() (string, error) { return BuildModule(Root("bin", "test", "libauthzen_pep.so")) })

// BuildModule writes the module to path, with any further flags of go build.
func BuildModule(path string, flags ...string) (string, error) {
	args := []string{"build", "-buildvcs=false", "-tags", "module", "-buildmode=c-shared", "-ldflags=-w"}
	return build(path, "./cmd/authzen-pep-module", append(args, flags...)...)
}

func (o EnvoyOptions) wantsModule() bool {
	return o.Module || o.ExtProc && o.Filter == nil && o.Cluster == nil && os.Getenv("TEST_FILTER") == "module"
}

// StartModule runs an Envoy with the module, whose settings are as for [Serve]. The server's
// process is that Envoy. It waits for the admin listener, unless that is off.
func StartModule(t testing.TB, env Env, appAddr string, options EnvoyOptions) (*Server, *child.Envoy) {
	t.Helper()
	s := &Server{Env: Env{"PEP_ADMIN_ADDR": "127.0.0.1:0", "PEP_PDP_TIMEOUT": "20s"}}
	maps.Copy(s.Env, env)
	options.Module = true
	envoy := options.start(t, s.Bootstrap(t, appAddr, options), func(cmd *exec.Cmd) {
		cmd.Env = append(child.Environ(s.Env), "PEP_GRPC_ADDR=off")
		SetFlag(cmd, "--concurrency", "2")
	})
	s.Process = envoy.Process
	if s.Env["PEP_ADMIN_ADDR"] != "off" {
		bound, err := envoy.Listening(timeoutContext(t))
		Must(t, err)
		s.Admin = bound["admin"]
	}
	return s, envoy
}

// SetFlag gives another value to a flag that the command has.
func SetFlag(cmd *exec.Cmd, flag, value string) { cmd.Args[slices.Index(cmd.Args, flag)+1] = value }
