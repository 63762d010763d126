package rig

import (
	"context"
	"os/exec"
	"strings"
	"testing"

	"github.com/authzen-pep/authzen-pep/internal/sandbox/child"
)

// Env holds environment variables.
type Env = map[string]string

// Spawn starts any program, and stops it when the test ends.
func Spawn(t testing.TB, cmd *exec.Cmd) *child.Process {
	t.Helper()
	process, err := child.Start(cmd)
	Must(t, err)
	stopAtCleanup(t, cmd.String(), process)
	return process
}

func stopAtCleanup(t testing.TB, name string, process *child.Process) {
	t.Cleanup(func() {
		process.Stop()
		if strings.Contains(process.Stderr(), "WARNING: DATA RACE") {
			t.Errorf("%s has a data race", name)
		}
		if t.Failed() {
			t.Logf("%s\n--- stdout\n%s\n--- stderr\n%s", name, tail(process.Stdout()), tail(process.Stderr()))
		}
	})
}

func tail(text string) string { return text[max(0, len(text)-6000):] }

// Command is a run of authzen-pep. It inherits no PEP_ or OTEL_ variable.
type Command struct {
	Args []string
	Env  Env
	// Dir is the working folder; by default the test's own.
	Dir   string
	Stdin string
}

// Result is the outcome of a command.
type Result struct {
	Stdout, Stderr string
	Exit           int
}

// Run runs authzen-pep with these arguments to its end.
func Run(t testing.TB, args ...string) Result {
	t.Helper()
	return Command{Args: args}.Run(t)
}

// Run runs the command to its end.
func (c Command) Run(t testing.TB) Result {
	t.Helper()
	process := c.Start(t)
	select {
	case <-process.Done():
	case <-timeoutContext(t).Done():
		t.Fatalf("authzen-pep %q does not end", c.Args)
	}
	return Result{Stdout: process.Stdout(), Stderr: process.Stderr(), Exit: process.Wait()}
}

// Start starts the command, and stops it when the test ends.
func (c Command) Start(t testing.TB) *child.Process {
	t.Helper()
	cmd := exec.Command(Binary(t), c.Args...)
	cmd.Dir, cmd.Stdin = c.Dir, strings.NewReader(c.Stdin)
	cmd.Env = append(child.Environ(c.Env), "GORACE=atexit_sleep_ms=0")
	return Spawn(t, cmd)
}

// OK fails the test unless the command succeeded, and returns its standard output.
func (r Result) OK(t testing.TB) string {
	t.Helper()
	if r.Exit != 0 {
		t.Fatalf("exit code %d: %s", r.Exit, r.Stderr)
	}
	return r.Stdout
}

// timeoutContext returns a context that ends after [Patience].
func timeoutContext(t testing.TB) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), Patience)
	t.Cleanup(cancel)
	return ctx
}
