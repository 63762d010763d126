package decisionlog

import (
	"bytes"
	"context"
	"errors"
	"io/fs"
	"log/slog"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/authzen-pep/authzen-pep/authzen"
	"github.com/authzen-pep/authzen-pep/internal/observe"
)

func numbered(i int) *observe.Result { return &observe.Result{RequestID: strconv.Itoa(i)} }

func lines(numbers ...int) string {
	var text []byte
	for _, i := range numbers {
		text = Append(text, numbered(i), nil)
	}
	return string(text)
}

func open(t testing.TB, destination string) *Log {
	t.Helper()
	l, err := Open(destination, nil)
	if err != nil {
		t.Fatal(err)
	}
	return l
}

func mustClose(t testing.TB, l *Log) {
	t.Helper()
	if err := l.Close(t.Context()); err != nil {
		t.Fatal(err)
	}
}

func expectFile(t *testing.T, path, want string) {
	t.Helper()
	if got, err := os.ReadFile(path); err != nil || string(got) != want {
		t.Fatalf("%s holds %q (%v), want %q", path, got, err, want)
	}
}

// settle lets a second pass on the fake clock.
func settle() {
	time.Sleep(time.Second)
	synctest.Wait()
}

func TestLinesAreAppendedWithinASecondAndAtShutdown(t *testing.T) {
	path := filepath.Join(t.TempDir(), "log")
	synctest.Test(t, func(t *testing.T) {
		l := open(t, path)
		l.Write(numbered(1), nil)
		settle()
		expectFile(t, path, lines(1))
		l.Write(numbered(2), nil)
		mustClose(t, l)
		mustClose(t, l)
		if l.Write(numbered(3), nil); l.Lost() != 1 {
			t.Errorf("a line after Close counts as %d lost", l.Lost())
		}

		l = open(t, path)
		l.Write(numbered(4), nil)
		mustClose(t, l)
		expectFile(t, path, lines(1, 2, 4))
	})
}

func TestALineThatACrashCutShortSpoilsNoOther(t *testing.T) {
	path, half := filepath.Join(t.TempDir(), "log"), lines(1)[:10]
	crash := func() {
		if err := os.WriteFile(path, []byte(half), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	synctest.Test(t, func(t *testing.T) {
		crash()
		l := open(t, path)
		l.Write(numbered(2), nil)
		settle()
		expectFile(t, path, half+"\n"+lines(2))

		crash()
		if err := l.Reopen(); err != nil {
			t.Fatal(err)
		}
		l.Write(numbered(3), nil)
		mustClose(t, l)
		expectFile(t, path, half+"\n"+lines(3))
	})
}

func TestOff(t *testing.T) {
	l := open(t, "off")
	l.Write(sample(), nil)
	if err := errors.Join(l.Reopen(), l.Close(t.Context())); l != nil || l.Lost() != 0 || err != nil {
		t.Errorf("got %v, %v", l, err)
	}
}

func TestReopen(t *testing.T) {
	dir := t.TempDir()
	path, rotated := filepath.Join(dir, "logs", "log"), filepath.Join(dir, "old", "log")
	if _, err := Open(path, nil); !errors.Is(err, fs.ErrNotExist) || !strings.Contains(err.Error(), path) {
		t.Errorf("opening in a missing folder: %v", err)
	}
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	must(os.Mkdir(filepath.Dir(path), 0o700))
	synctest.Test(t, func(t *testing.T) {
		l := open(t, path)
		must(os.Rename(filepath.Dir(path), filepath.Dir(rotated)))
		if l.Reopen() == nil {
			t.Error("Reopen succeeded in a missing folder")
		}
		l.Write(numbered(1), nil)
		settle()
		must(os.Mkdir(filepath.Dir(path), 0o700))
		must(l.Reopen())
		l.Write(numbered(2), nil)
		mustClose(t, l)
	})
	expectFile(t, rotated, lines(1))
	expectFile(t, path, lines(2))
}

func TestConcurrentLinesStayWholeThroughReopening(t *testing.T) {
	path := filepath.Join(t.TempDir(), "log")
	l := open(t, path)
	var writers sync.WaitGroup
	for range 8 {
		writers.Go(func() {
			for i := range 500 {
				if l.Write(numbered(7), nil); i%100 == 0 && l.Reopen() != nil {
					t.Error("Reopen failed")
				}
			}
		})
	}
	writers.Wait()
	mustClose(t, l)
	expectFile(t, path, strings.Repeat(lines(7), 4000))
}

// disk takes bytes while it has room.
type disk struct {
	mu   sync.Mutex
	text bytes.Buffer
	room int
}

func (d *disk) Write(p []byte) (int, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	n, _ := d.text.Write(p[:min(len(p), d.room)])
	if d.room -= n; n < len(p) {
		return n, syscall.ENOSPC
	}
	return n, nil
}

func (d *disk) free(room int) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.room = room
}

func TestAFullDiskCostsOnlyTheLinesThatDoNotFit(t *testing.T) {
	var warnings bytes.Buffer
	synctest.Test(t, func(t *testing.T) {
		d := &disk{room: len(lines(1)) + 10}
		l := start("", unclosed{d}, slog.New(slog.NewTextHandler(&warnings, nil)))
		for i := 1; i <= 3; i++ {
			l.Write(numbered(i), nil)
		}
		settle()
		l.Write(numbered(4), nil)
		settle()
		d.free(1 << 20)
		l.Write(numbered(5), nil)
		mustClose(t, l)
		if got, want := d.text.String(), lines(1)+lines(2)[:10]+"\n"+lines(5); got != want || l.Lost() != 3 {
			t.Errorf("lost %d and wrote %q, want 3 and %q", l.Lost(), got, want)
		}
	})
	if text := warnings.String(); !strings.Contains(text, `lines=2 error="no space left on device"`) || !strings.Contains(text, "lines=1") {
		t.Errorf("the warnings are %q", text)
	}
}

// faulty panics in its first write.
type faulty struct {
	disk
	once sync.Once
}

func (f *faulty) Write(p []byte) (int, error) {
	f.once.Do(func() { panic("on purpose") })
	return f.disk.Write(p)
}

func TestAPanicCostsOnlyTheLinesThatWereBeingWritten(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := &faulty{disk: disk{room: 1 << 20}}
		l := start("", unclosed{f}, slog.New(slog.DiscardHandler))
		l.Write(numbered(1), nil)
		settle()
		l.Write(numbered(2), nil)
		mustClose(t, l)
		if got := f.text.String(); got != lines(2) || l.Lost() != 1 {
			t.Errorf("lost %d and wrote %q", l.Lost(), got)
		}
	})
}

func TestABlockedPipeStallsNothingAndEveryLineIsCounted(t *testing.T) {
	path := filepath.Join(t.TempDir(), "pipe")
	if err := syscall.Mkfifo(path, 0o600); err != nil {
		t.Fatal(err)
	}
	l := open(t, path) // nothing ever reads it
	const total = 300
	large := sample()
	large.Questions[0] = `{"context":{"a":"` + authzen.Question(strings.Repeat("x", 200<<10)) + `"}}`
	for range total {
		l.Write(large, nil)
	}
	if kept := total - int(l.Lost()); kept*(200<<10) > 2*maxWaiting {
		t.Errorf("%d large lines are held in memory", kept)
	}
	const usual = 2000
	lost := l.Lost()
	for range usual {
		l.Write(&observe.Result{}, nil)
	}
	if l.Lost() != lost {
		t.Error("the large lines left no room for usual ones")
	}
	ctx, cancel := context.WithTimeout(t.Context(), 10*time.Millisecond)
	defer cancel()
	if err := l.Close(ctx); !errors.Is(err, context.DeadlineExceeded) || l.Lost() != total+usual {
		t.Errorf("Close gave %v with %d lost, want a timeout and %d", err, l.Lost(), total+usual)
	}
}

func TestLinesForABrokenStandardOutputAreCountedAsLost(t *testing.T) {
	const survived = 42
	if os.Getenv("BROKEN_STDOUT") != "" {
		signal.Ignore(syscall.SIGPIPE) // The server does this.
		l := open(t, "stdout")
		l.Write(sample(), nil)
		mustClose(t, l)
		os.Exit(survived - 1 + int(l.Lost()))
	}
	reader, writer, err := os.Pipe()
	if err != nil {
		t.Fatal(err)
	}
	defer writer.Close()
	reader.Close()
	cmd := exec.Command(os.Args[0], "-test.run=^"+t.Name()+"$")
	cmd.Env, cmd.Stdout = append(os.Environ(), "BROKEN_STDOUT=1"), writer
	if err := cmd.Run(); cmd.ProcessState.ExitCode() != survived {
		t.Errorf("the program ended with %v, want exit status %d", err, survived)
	}
}

func BenchmarkWrite(b *testing.B) {
	l, r := open(b, os.DevNull), sample()
	b.ReportAllocs()
	for b.Loop() {
		l.Write(r, nil)
	}
	mustClose(b, l)
}
