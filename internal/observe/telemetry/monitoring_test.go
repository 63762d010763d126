package telemetry

import (
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/authzen-pep/authzen-pep/config"
	"github.com/authzen-pep/authzen-pep/e2e/rig"
)

// queries returns the PromQL of the alerts and of the dashboard.
func queries(t *testing.T) (all []string) {
	t.Helper()
	for file, keys := range map[string][2]string{"alerts.yaml": {"groups", "rules"}, "dashboard.json": {"panels", "targets"}} {
		top, err := config.ReadFile(rig.Root("deploy", "monitoring", file))
		if err != nil {
			t.Fatal(err)
		}
		for _, group := range top.Get(keys[0]).Required().Items() {
			for _, item := range group.Get(keys[1]).Required().Items() {
				all = append(all, strings.ReplaceAll(item.Get("expr").Required().Text(), "$__rate_interval", "5m"))
			}
		}
		if err := top.Err(); err != nil {
			t.Fatal(err)
		}
	}
	return all
}

func submatches(pattern, text string) (found []string) {
	for _, match := range regexp.MustCompile(pattern).FindAllStringSubmatch(text, -1) {
		found = append(found, match[1])
	}
	return found
}

func TestQueriesUseOnlyMetricsAndLabelsThatAreExported(t *testing.T) {
	text := everything(t)
	for _, query := range queries(t) {
		labels := []string{"job", "instance"}
		for _, name := range submatches(`\b((?:authzen|go|process)_\w+)`, query) {
			samples := submatches(`(?m)^`+name+`([{ ].*)`, text)
			if samples == nil {
				t.Errorf("%s is not exported: %s", name, query)
			}
			labels = append(labels, submatches(`(\w+)="`, strings.Join(samples, ""))...)
		}
		used := submatches(`(\w+)(?:=|=~|!=|!~)"`, query)
		for _, list := range submatches(`(?:by|on) \(([^)]*)\)`, query) {
			used = append(used, strings.Split(list, ", ")...)
		}
		for _, label := range used {
			if !slices.Contains(labels, label) {
				t.Errorf("there is no label %s: %s", label, query)
			}
		}
	}
}

func TestTheManualListsExactlyOurMetrics(t *testing.T) {
	manual, err := os.ReadFile(rig.Root("docs", "reference", "metrics.md"))
	if err != nil {
		t.Fatal(err)
	}
	_, section, _ := strings.Cut(string(manual), "\n## Metrics\n")
	section, _, _ = strings.Cut(section, "\n## ")
	listed := slices.Sorted(slices.Values(submatches("(?m)^\\| `(\\w+)`", section)))
	exported := slices.Sorted(slices.Values(submatches(`# TYPE `+prefix+`(\w+)`, everything(t))))
	if !slices.Equal(listed, exported) {
		t.Errorf("the manual lists\n%q, and the scrape has\n%q", listed, exported)
	}
}
