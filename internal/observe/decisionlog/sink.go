package decisionlog

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"syscall"
	"time"
)

// reportEvery spaces the warnings about lost lines.
const reportEvery = 10 * time.Second

// sink is where lines go. Only the log's goroutine uses it.
type sink struct {
	out    io.WriteCloser
	logger *slog.Logger
	torn   bool // the last write ended inside a line

	reported   uint64 // lost lines that have been warned of
	reportedAt time.Time
	cause      error // the last failure since then
}

// openFile opens a file for appending, and never waits for a pipe's reader.
func openFile(path string) (*os.File, error) {
	const flags = os.O_APPEND | os.O_CREATE | syscall.O_NONBLOCK
	file, err := os.OpenFile(path, flags|os.O_WRONLY, 0o640) //nolint:gosec // the operator names it, and a log shipper's group may read it
	if errors.Is(err, syscall.ENXIO) {
		file, err = os.OpenFile(path, flags|os.O_RDWR, 0o640) //nolint:gosec // likewise; a named pipe with no reader yet
	}
	if err != nil {
		return nil, fmt.Errorf("opening the decision log: %w", err)
	}
	return file, nil
}

// isTorn reports whether out is a file that ends inside a line, as it may after a crash.
func isTorn(out io.Writer) bool {
	file, isFile := out.(*os.File)
	if !isFile {
		return false
	}
	info, err := file.Stat()
	if err != nil || !info.Mode().IsRegular() || info.Size() == 0 {
		return false
	}
	reader, err := os.OpenFile(file.Name(), os.O_RDONLY|syscall.O_NONBLOCK, 0)
	if err != nil {
		return false
	}
	defer reader.Close()
	last := []byte{'\n'}
	_, _ = reader.ReadAt(last, info.Size()-1) // What cannot be read counts as whole.
	return last[0] != '\n'
}

// write returns the number of lines that did not get out whole. After a write
// that stopped inside a line, as on a full disk, it starts on a new one.
func (s *sink) write(batch []byte) (unwritten uint64, err error) {
	if len(batch) == 0 {
		return 0, nil
	}
	n := 0
	if s.torn {
		_, err = s.out.Write([]byte{'\n'})
	}
	if err == nil {
		n, err = s.out.Write(batch)
		s.torn = n > 0 && batch[n-1] != '\n'
	}
	return uint64(bytes.Count(batch[n:], []byte{'\n'})), err //nolint:gosec // a count is not negative
}

func (s *sink) replace(file *os.File) {
	if err := s.out.Close(); err != nil {
		s.logger.Warn("closing the rotated decision log failed", "error", err)
	}
	s.out, s.torn = file, isTorn(file)
}

// report warns of the lines lost since the last warning.
func (s *sink) report(lost uint64, err error, final bool) {
	if err != nil {
		s.cause = err
	}
	if lost == s.reported || !final && time.Since(s.reportedAt) < reportEvery {
		return
	}
	if s.cause == nil {
		s.cause = errors.New("it takes lines more slowly than they come")
	}
	s.logger.Warn("decision log lines were lost; check the disk or the reader of the log", "lines", lost-s.reported, "error", s.cause)
	s.reported, s.reportedAt, s.cause = lost, time.Now(), nil
}

// unclosed is a writer that the log must leave open, such as standard output.
type unclosed struct{ io.Writer }

func (unclosed) Close() error { return nil }
