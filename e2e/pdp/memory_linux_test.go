package pdp

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"regexp"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/authzen-pep/authzen-pep/e2e/rig"
	"github.com/authzen-pep/authzen-pep/internal/sandbox/child"
)

// BenchmarkCommandMemory runs each command on a job and on a tenth of it. Memory
// that followed the replies would give a ratio near 10.
func BenchmarkCommandMemory(b *testing.B) {
	repeat := func(n int, item func(i int) string) string {
		items := make([]string, n)
		for i := range items {
			items[i] = item(i)
		}
		return strings.Join(items, ",")
	}
	compare := func(b *testing.B, size int, run func(size int) float64) {
		for b.Loop() {
			tenth, whole := run(size/10), run(size)
			b.ReportMetric(tenth, "MiB/tenth")
			b.ReportMetric(whole, "MiB/whole")
			b.ReportMetric(whole/tenth, "ratio")
		}
	}
	b.Run("ask", func(b *testing.B) {
		note := strings.Repeat("x", 64<<10)
		reply := `{"evaluations":[` + repeat(50, func(int) string { return `{"decision":true,"context":{"note":"` + note + `"}}` }) + "]}"
		compare(b, 1000, func(size int) float64 {
			items := repeat(size, func(i int) string { return fmt.Sprintf(`{"resource":{"type":"document","id":"%d"}}`, i) })
			return peakMiB(b, "{"+alice+","+read+`,"evaluations":[`+items+"]}", func(int) string { return reply }, "ask", "--json")
		})
	})
	b.Run("search", func(b *testing.B) {
		note := strings.Repeat("x", 1<<10)
		compare(b, 100_000, func(size int) float64 {
			return peakMiB(b, mayRead, func(call int) string {
				results := repeat(1000, func(i int) string {
					return fmt.Sprintf(`{"type":"document","id":"%d-%d","properties":{"note":"%s"}}`, call, i, note)
				})
				if call*1000 == size {
					return `{"results":[` + results + "]}"
				}
				return fmt.Sprintf(`{"results":[%s],"page":{"next_token":"%d"}}`, results, call)
			}, "search", "resource")
		})
	})
}

// peakMiB runs a command against a PDP with these replies, and returns its peak
// resident memory. The peak that wait reports would include this process's own.
func peakMiB(b *testing.B, stdin string, reply func(call int) string, args ...string) float64 {
	var calls atomic.Int32
	pdp := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		_, _ = io.WriteString(w, reply(int(calls.Add(1))))
	}))
	defer pdp.Close()
	cmd := exec.Command(rig.Binary(b), args...)
	cmd.Stdin = strings.NewReader(stdin)
	cmd.Env = child.Environ(rig.Env{"PEP_PDP_URL": pdp.URL, "PEP_PDP_DISCOVERY": "off", "PEP_PDP_TIMEOUT": "1m"})
	output := must(cmd.StdoutPipe())(b)
	if err := cmd.Start(); err != nil {
		b.Fatal(err)
	}
	highWater, peak := regexp.MustCompile(`VmHWM:\s*(\d+) kB`), 0
	for err := error(nil); err == nil; _, err = io.CopyN(io.Discard, output, 256<<10) {
		status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", cmd.Process.Pid)) // it may just have ended
		if match := highWater.FindSubmatch(status); match != nil {
			peak = must(strconv.Atoi(string(match[1])))(b)
		}
	}
	if err := cmd.Wait(); err != nil {
		b.Fatal(err)
	}
	return float64(peak) / 1024
}
