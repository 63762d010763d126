package child_test

import (
	"bufio"
	"context"
	"errors"
	"io"
	"maps"
	"os"
	"os/exec"
	"runtime"
	"strings"
	"testing"

	"github.com/authzen-pep/authzen-pep/internal/lib/panics"
	"github.com/authzen-pep/authzen-pep/internal/sandbox/child"
)

func start(t *testing.T, cmd *exec.Cmd) *child.Process {
	t.Helper()
	process, err := child.Start(cmd)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { process.Stop() })
	return process
}

func TestListening(t *testing.T) {
	want := map[string]string{"grpc": "unix:/a b", "admin": "[::1]:9"}
	for _, line := range []string{
		`time=1 level=INFO msg=listening grpc="unix:/a b" admin=[::1]:9`,
		`2026/01/02 03:04:05 INFO listening grpc="unix:/a b" admin=[::1]:9`,
		`{"level":"INFO","msg":"listening","grpc":"unix:/a b","admin":"[::1]:9"}`,
	} {
		got, err := start(t, exec.Command("sh", "-c", `echo "$0" >&2`, line)).Listening(t.Context())
		if err != nil || !maps.Equal(got, want) {
			t.Errorf("%s: got %v, %v", line, got, err)
		}
	}
	_, err := start(t, exec.Command("sh", "-c", "echo the port is busy >&2; exit 2")).Listening(t.Context())
	if err == nil || !strings.HasSuffix(err.Error(), "exit status 2\nthe port is busy") {
		t.Errorf("got %v", err)
	}
}

// The test runs itself as the parent. The grandchild holds the pipe open for as long as it lives.
func TestAChildDiesWithItsParent(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("only Linux offers that")
	}
	if os.Getenv("AS_PARENT") != "" {
		cmd := exec.Command("sh", "-c", "echo started; for i in $(seq 30); do sleep 1; done; echo survived")
		cmd.Stdout = os.Stdout
		start(t, cmd).Wait()
		return
	}
	output, input, err := os.Pipe()
	if err != nil {
		t.Fatal(err)
	}
	defer output.Close()
	cmd := exec.Command(os.Args[0], "-test.run=^"+t.Name()+"$")
	cmd.Env, cmd.Stdout = child.Environ(map[string]string{"AS_PARENT": "1"}), input
	parent := start(t, cmd)
	_ = input.Close()
	lines := bufio.NewReader(output)
	if line, err := lines.ReadString('\n'); line != "started\n" {
		t.Fatalf("got %q, %v", line, err)
	}
	parent.Signal(os.Kill)
	if rest, _ := io.ReadAll(lines); len(rest) > 0 {
		t.Errorf("the child went on to print %q", rest)
	}
}

type brokenContext struct{ context.Context }

func (brokenContext) Done() <-chan struct{} { panic("boom") }

func TestAPanicWhileStartingIsAnError(t *testing.T) {
	if _, err := child.Start(exec.CommandContext(brokenContext{t.Context()}, "true")); !errors.Is(err, panics.ErrPanic) {
		t.Errorf("got %v", err)
	}
}
