// Package decisionlog writes one JSON line for each check.
package decisionlog

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"log/slog"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/authzen-pep/authzen-pep/internal/lib/panics"
	"github.com/authzen-pep/authzen-pep/internal/observe"
)

const (
	// Lines wait for at most batchDelay, or until there are batchBytes of them.
	batchDelay = 100 * time.Millisecond
	batchBytes = 512 << 10
	// maxWaiting bounds the bytes that wait for a slow sink. The write that is
	// blocked may hold as many again.
	maxWaiting = 8 << 20
	// Lines past longLine leave a quarter of that to the rest, since one caller can make many.
	longLine = 16 << 10
	// maxSpare is the largest buffer that is kept for reuse.
	maxSpare = 1 << 20
)

// Log writes lines in the background. It is safe for concurrent use, and a
// nil Log discards them.
type Log struct {
	path    string // empty for standard output
	scratch sync.Pool
	lost    atomic.Uint64
	writing atomic.Uint64 // the lines in the write under way

	wake     chan struct{} // Lines are waiting.
	flush    chan struct{} // They are to be written at once.
	done     chan struct{}
	closeErr error // set before done is closed

	mu      sync.Mutex // It guards the fields below, and is never held to format or write a line.
	waiting []byte
	lines   uint64   // in waiting
	next    *os.File // opened by Reopen, not yet in use
	closed  bool
}

// Open starts a log to "stdout" or to the end of a file. For "off" it returns
// nil. Lost lines are reported to logger. A process that logs to standard output
// must ignore SIGPIPE, or else it ends when the reader goes away.
func Open(destination string, logger *slog.Logger) (*Log, error) {
	switch destination {
	case "off":
		return nil, nil //nolint:nilnil // a nil Log is the one that is off
	case "stdout":
		return start("", unclosed{os.Stdout}, logger), nil
	}
	file, err := openFile(destination)
	if err != nil {
		return nil, err
	}
	return start(destination, file, logger), nil
}

func start(path string, out io.WriteCloser, logger *slog.Logger) *Log {
	l := &Log{path: path, wake: make(chan struct{}, 1), flush: make(chan struct{}, 1), done: make(chan struct{})}
	l.scratch.New = func() any { return new([]byte) }
	s := &sink{out: out, torn: isTorn(out), logger: cmp.Or(logger, slog.Default())}
	go func() {
		defer close(l.done)
		panics.Restart(context.Background(), logger, "writing the decision log", func() { l.run(s) }, func(error) {
			l.lost.Add(l.writing.Swap(0))
			notify(l.wake) // A signal to close may have been taken already.
		})
	}()
	return l
}

// Write queues the result's line and keeps no reference to the result. It never
// waits for the sink: a line that finds no room is lost.
func (l *Log) Write(result *observe.Result, redact *Redaction) {
	if l == nil {
		return
	}
	line, _ := l.scratch.Get().(*[]byte)
	*line = Append((*line)[:0], result, redact)
	l.queue(*line)
	if cap(*line) <= batchBytes {
		l.scratch.Put(line)
	}
}

func (l *Log) queue(line []byte) {
	room := maxWaiting
	if len(line) > longLine {
		room -= maxWaiting / 4
	}
	l.mu.Lock()
	before := len(l.waiting)
	fits := !l.closed && before+len(line) <= room
	if fits {
		l.waiting = append(l.waiting, line...)
		l.lines++
	}
	l.mu.Unlock()
	if !fits {
		l.lost.Add(1)
		return
	}
	if before == 0 {
		notify(l.wake)
	}
	if before < batchBytes && before+len(line) >= batchBytes {
		notify(l.flush)
	}
}

// Reopen opens the file by its name again, for log rotation. If it cannot, the
// old file stays in use.
func (l *Log) Reopen() error {
	if l == nil || l.path == "" {
		return nil
	}
	file, err := openFile(l.path)
	if err != nil {
		return err
	}
	l.mu.Lock()
	if !l.closed {
		file, l.next = l.next, file
	}
	l.mu.Unlock()
	notify(l.wake)
	notify(l.flush)
	if file != nil {
		return file.Close() // it was never written to
	}
	return nil
}

// Lost counts the lines that found no room or that the sink did not take.
func (l *Log) Lost() uint64 {
	if l == nil {
		return 0
	}
	return l.lost.Load()
}

// Close writes the lines that wait, and gives up on a blocked sink when ctx is done.
func (l *Log) Close(ctx context.Context) error {
	if l == nil {
		return nil
	}
	l.mu.Lock()
	l.closed = true
	l.mu.Unlock()
	notify(l.wake)
	notify(l.flush)
	select {
	case <-l.done:
		return l.closeErr
	case <-ctx.Done():
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	abandoned := l.lines + l.writing.Swap(0)
	l.waiting, l.lines = nil, 0
	if abandoned == 0 {
		return nil
	}
	l.lost.Add(abandoned)
	return fmt.Errorf("the decision log is blocked, and up to %d lines were not written: %w", abandoned, ctx.Err())
}

// run writes batches until the log is closed.
func (l *Log) run(s *sink) {
	var batch []byte
	for closed := false; !closed; {
		<-l.wake
		select {
		case <-l.flush:
		case <-time.After(batchDelay):
		}
		if cap(batch) > maxSpare {
			batch = nil
		}
		var next *os.File
		l.mu.Lock()
		batch, l.waiting = l.waiting, batch[:0]
		next, l.next, closed = l.next, nil, l.closed
		l.writing.Store(l.lines)
		l.lines = 0
		l.mu.Unlock()

		if next != nil {
			s.replace(next)
		}
		unwritten, err := s.write(batch)
		if l.writing.Swap(0) > 0 { // If it is 0, Close has counted them already.
			l.lost.Add(unwritten)
		}
		s.report(l.lost.Load(), err, closed)
	}
	l.closeErr = s.out.Close()
}

func notify(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
