package decisionlog

import (
	"context"
	"fmt"
	"io"
	"os"
	"os/signal"
	"sync"
	"sync/atomic"
	"syscall"
	"time"
)

const (
	// Lines wait for at most batchDelay, or until there are batchBytes of them.
	batchDelay = 100 * time.Millisecond
	batchBytes = 128 << 10
	// maxWaiting bounds the lines that wait for a slow sink. As much again may
	// be in the write that is blocked.
	maxWaiting = 8 << 20
	// maxSpare is the largest buffer that is kept for reuse.
	maxSpare = 1 << 20
)

// Log writes records in the background. It is safe for concurrent use, and a
// nil Log discards them.
type Log struct {
	path    string // empty for standard output
	scratch sync.Pool
	lost    atomic.Uint64
	writing atomic.Uint64 // the lines in the write under way

	wake, hurry chan struct{} // there are lines; do not wait for more
	done        chan struct{}
	closeErr    error // set before done is closed

	mu      sync.Mutex // guards the rest; held to copy a line, never to format or write one
	waiting []byte
	lines   uint64   // in waiting
	next    *os.File // opened by Reopen, not yet in use
	closed  bool
}

// Open starts a log to "stdout" or to the end of a file. For "off" it returns nil.
func Open(destination string) (*Log, error) {
	switch destination {
	case "off":
		return nil, nil //nolint:nilnil // a nil Log is the one that is off
	case "stdout":
		// Unless SIGPIPE is handled, a broken standard output ends the program.
		signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)
		return start("", unclosed{os.Stdout}), nil
	}
	file, err := openFile(destination)
	if err != nil {
		return nil, err
	}
	return start(destination, file), nil
}

func start(path string, out io.WriteCloser) *Log {
	l := &Log{path: path, wake: make(chan struct{}, 1), hurry: make(chan struct{}, 1), done: make(chan struct{})}
	l.scratch.New = func() any { return new([]byte) }
	go l.run(&sink{out: out})
	return l
}

// Write queues the record's line and keeps no reference to the record. It never
// waits for the sink: a line that finds no room is lost.
func (l *Log) Write(record *Record) {
	if l == nil {
		return
	}
	line, _ := l.scratch.Get().(*[]byte)
	*line = Append((*line)[:0], record)
	l.queue(*line)
	if cap(*line) <= batchBytes {
		l.scratch.Put(line)
	}
}

func (l *Log) queue(line []byte) {
	l.mu.Lock()
	before := len(l.waiting)
	fits := !l.closed && before+len(line) <= maxWaiting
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
		notify(l.hurry)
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
	notify(l.hurry)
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
	notify(l.hurry)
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
	defer close(l.done)
	var batch []byte
	for closed := false; !closed; {
		<-l.wake
		select {
		case <-l.hurry:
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
		if l.writing.Swap(0) > 0 { // or else Close has counted them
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
