// Package child runs the helper processes of the demo and the tests, and keeps
// what they print.
package child

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"time"

	"github.com/authzen-pep/authzen-pep/internal/lib/panics"
)

const (
	pollInterval = 10 * time.Millisecond
	stopTimeout  = 10 * time.Second
)

// Process is a running program. On Linux it is killed if this one dies.
type Process struct {
	cmd            *exec.Cmd
	stdout, stderr Output
	done           chan struct{}
	panicked       error // may be read once done is closed
}

// Start starts cmd, and records its standard output and error unless they are already set.
func Start(cmd *exec.Cmd) (*Process, error) {
	p := &Process{cmd: cmd, done: make(chan struct{})}
	if cmd.Stdout == nil {
		cmd.Stdout = &p.stdout
	}
	if cmd.Stderr == nil {
		cmd.Stderr = &p.stderr
	}
	cmd.WaitDelay = time.Second // its own children may hold the pipes open
	dieWithParent(cmd)
	started := make(chan error, 1)
	go func() {
		// The kernel sends the parent-death signal when the starting thread ends.
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
		defer close(p.done)
		err := panics.Try(nil, "starting a process", cmd.Start)
		started <- err
		if err == nil {
			p.panicked = panics.Catch(nil, "waiting for a process", func() { _ = cmd.Wait() }) // the outcome is in ProcessState
		}
	}()
	if err := <-started; err != nil {
		return nil, err
	}
	return p, nil
}

// Stdout is what the process has printed there so far.
func (p *Process) Stdout() string { return p.stdout.String() }

// Stderr is what the process has printed there so far.
func (p *Process) Stderr() string { return p.stderr.String() }

// PID is the process's id.
func (p *Process) PID() int { return p.cmd.Process.Pid }

// Done is closed once the process has ended and its output is complete.
func (p *Process) Done() <-chan struct{} { return p.done }

// Wait waits for the end, and returns the exit code, or -1 after a fatal signal.
func (p *Process) Wait() int {
	<-p.done
	return p.cmd.ProcessState.ExitCode()
}

// Signal sends a signal, unless the process has ended.
func (p *Process) Signal(signal os.Signal) { _ = p.cmd.Process.Signal(signal) }

// Stop interrupts the process, kills it if that does not end it, and returns
// as [Process.Wait] does.
func (p *Process) Stop() int {
	p.Signal(os.Interrupt)
	select {
	case <-p.done:
	case <-time.After(stopTimeout):
		p.Signal(os.Kill)
	}
	return p.Wait()
}

// Await polls until ready is true. It fails, with the end of standard error, if
// the process or ctx ends first.
func (p *Process) Await(ctx context.Context, ready func() bool) error {
	tick := time.NewTicker(pollInterval)
	defer tick.Stop()
	for !ready() {
		select {
		case <-tick.C:
		case <-ctx.Done():
			return p.explain(fmt.Errorf("is not ready: %w", ctx.Err()))
		case <-p.done:
			if ready() {
				return nil
			}
			return p.Ended()
		}
	}
	return nil
}

// Ended waits for the end, and returns an error that describes it as unexpected.
func (p *Process) Ended() error {
	<-p.done
	return p.explain(cmp.Or(p.panicked, errors.New("ended with "+p.cmd.ProcessState.String())))
}

func (p *Process) explain(err error) error {
	lines := strings.Split(strings.TrimSpace(p.Stderr()), "\n")
	lines = lines[max(0, len(lines)-20):]
	return fmt.Errorf("%s %w\n%s", filepath.Base(p.cmd.Path), err, strings.Join(lines, "\n"))
}

// maxOutput bounds what is kept of one output. Past it the older half goes.
const maxOutput = 64 << 20

// Output is a buffer that can be read while it is written.
type Output struct {
	mu   sync.Mutex
	text []byte
}

func (o *Output) Write(data []byte) (int, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if len(o.text) > maxOutput {
		o.text = append(o.text[:0], o.text[len(o.text)/2:]...)
	}
	o.text = append(o.text, data...)
	return len(data), nil
}

func (o *Output) String() string {
	o.mu.Lock()
	defer o.mu.Unlock()
	return string(o.text)
}
