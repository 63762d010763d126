package learn

import (
	"flag"
	"maps"
	"net/http"
	"path/filepath"
	"slices"
	"testing"

	"github.com/authzen-pep/authzen-pep/internal/cli/logread"
)

var (
	logs          = flag.String("logs", "", "a `pattern` of access logs for BenchmarkCoverage")
	logsFramework = flag.String("framework", "", "the `name` of their framework")
)

// BenchmarkCoverage drafts from the first half of a log, and reports how many of the
// requests that were served in the second half get a question. It takes the tutorial's
// log, or those that -logs names.
func BenchmarkCoverage(b *testing.B) {
	names, _ := filepath.Glob(*logs)
	if *logs == "" {
		names = []string{"../../../docs/guides/tutorial/access.log"}
	}
	for _, name := range names {
		b.Run(filepath.Base(name), func(b *testing.B) {
			var list []logread.Entry
			if err := new(logread.Reader).Read([]string{name}, func(e *logread.Entry) error {
				list = append(list, *e)
				return nil
			}); err != nil {
				b.Fatal(err)
			}
			draft, err := draftFor(b, "", *logsFramework, list[:len(list)/2])
			if err != nil {
				b.Fatal(err)
			}
			server, missed := load(b, "rules.yaml", draft.YAML()), map[string]int{}
			var all, covered float64
			for _, e := range list[len(list)/2:] {
				if e.Status/100 != 2 && e.Status != http.StatusNotModified || e.Path == "*" {
					continue
				}
				all++
				if result := try(b, server, e.Method, e.Path+"?"+e.Query, "").Result; len(result.Questions) > 0 {
					covered++
				} else {
					missed[e.Method+" "+e.Path+" "+string(result.Code)]++
				}
			}
			for _, line := range slices.Sorted(maps.Keys(missed)) {
				b.Log(missed[line], line)
			}
			b.ReportMetric(100*covered/all, "%covered")
			b.ReportMetric(float64(len(draft.rules)), "rules")
		})
	}
}
