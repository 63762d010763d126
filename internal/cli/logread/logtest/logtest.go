// Package logtest makes up logs of any length for benchmarks, without holding them.
package logtest

import (
	"bytes"
	"fmt"
	"io"
	"runtime"
	"syscall"
	"testing"
	"time"

	"github.com/authzen-pep/authzen-pep/internal/cli/logread"
)

// Benchmark reads b.N lines and finishes. It reports the lines for each second of
// CPU time on all cores, which other load hardly changes, and the process's peak
// resident memory. In format, %[1]s is a path and %[2]s a word; neither comes twice.
func Benchmark(b *testing.B, format string, visit func(*logread.Entry) error, finish func() error) {
	b.Helper()
	before, _ := usage(b)
	reader := logread.Reader{Input: &log{format: format + "\n", lines: b.N}}
	if err := reader.Read([]string{logread.Stdin}, visit); err != nil || reader.Warning() != "" {
		b.Fatal(err, reader.Warning())
	}
	if err := finish(); err != nil {
		b.Fatal(err)
	}
	after, peak := usage(b)
	b.ReportMetric(float64(b.N)/(after-before).Seconds(), "lines/CPU-s")
	b.ReportMetric(peak/(1<<20), "peak-MiB")
}

func usage(b *testing.B) (cpu time.Duration, peakBytes float64) {
	b.Helper()
	var u syscall.Rusage
	if err := syscall.Getrusage(syscall.RUSAGE_SELF, &u); err != nil {
		b.Fatal(err)
	}
	if peakBytes = float64(u.Maxrss); runtime.GOOS != "darwin" {
		peakBytes *= 1024
	}
	return time.Duration(u.Utime.Nano() + u.Stime.Nano()), peakBytes
}

type log struct {
	format      string
	next, lines int
	buffer      bytes.Buffer
}

func (l *log) Read(p []byte) (int, error) {
	for ; l.buffer.Len() < len(p) && l.next < l.lines; l.next++ {
		fmt.Fprintf(&l.buffer, l.format, path(l.next), word(l.next))
	}
	if l.buffer.Len() == 0 {
		return 0, io.EOF
	}
	return l.buffer.Read(p)
}

// path varies in what folds at once, in what folds late, and in what never would.
func path(i int) string {
	switch w := word(i); i % 4 {
	case 0:
		return fmt.Sprintf("/api/v1/orders/%d/items", i)
	case 1:
		return "/users/" + w + "/posts/all-about-" + w
	case 2:
		return "/" + w[:1] + "/" + w[1:2] + "/" + w[2:4] + "/" + w[4:]
	default:
		return "/legacy/" + w + ".php"
	}
}

func word(i int) string {
	var letters [7]byte
	for place := range letters {
		letters[place], i = "ghijklmnopqrtuvwxyz"[i%19], i/19
	}
	return string(letters[:])
}
