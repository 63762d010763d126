// Package logtest makes up logs of any length for benchmarks, without holding them.
package logtest

import (
	"bytes"
	"fmt"
	"io"
	"runtime"
	"testing"

	"github.com/authzen-pep/authzen-pep/internal/logread"
)

// Benchmark reads b.N lines, and reports their rate and the memory that the
// process took. In format, %[1]s is a path and %[2]s a word; neither comes twice.
func Benchmark(b *testing.B, format string, visit func(*logread.Entry) error) {
	b.Helper()
	reader := logread.Reader{Input: &log{format: format + "\n", lines: b.N}}
	if err := reader.Read([]string{logread.Stdin}, visit); err != nil || reader.Warning() != "" {
		b.Fatal(err, reader.Warning())
	}
	var memory runtime.MemStats
	runtime.ReadMemStats(&memory)
	b.ReportMetric(float64(b.N)/b.Elapsed().Seconds(), "lines/s")
	b.ReportMetric(float64(memory.Sys)/(1<<20), "MiB")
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
