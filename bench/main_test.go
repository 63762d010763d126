//go:build extended

package bench

import (
	"flag"
	"fmt"
	"runtime/debug"
	"slices"
	"strings"
	"testing"
)

var (
	full     = flag.Bool("full", false, "measure at full size")
	rounds   = flag.Int("rounds", 7, "with -full, how often each scenario runs")
	only     = flag.String("scenarios", "", "a `regexp` of the scenarios of TestCPU to run")
	baseline = flag.String("baseline", "", "the absolute path of another `build`, whose hit and miss TestCPU measures too")
	profiles = flag.String("profiles", "", "a `folder` for the CPU profile of each scenario of TestCPU, and of the module in TestWholePath")
)

func TestMain(m *testing.M) {
	debug.SetGCPercent(1600) // the load's own pauses would count as latency
	m.Run()
}

// sized returns n, or a fiftieth of it in the tiny run.
func sized(n int) int {
	if *full {
		return n
	}
	return max(n/50, 2)
}

func roundCount() int {
	if *full {
		return *rounds
	}
	return 1
}

// series holds one figure for each round.
type series []float64

// over divides round by round, so that a slow spell of the machine hits both sides.
func (s series) over(base series) (ratios series) {
	for i := range min(len(s), len(base)) {
		ratios = append(ratios, s[i]/base[i])
	}
	return ratios
}

func (s series) median() float64 { return slices.Sorted(slices.Values(s))[len(s)/2] }

// spread gives the median, and the lowest and highest figure.
func (s series) spread(digits int) string {
	if len(s) == 0 {
		return ""
	}
	return fmt.Sprintf("%.*f (%.*f to %.*f)", digits, s.median(), digits, slices.Min(s), digits, slices.Max(s))
}

// figures holds series by scenario and then by what was measured.
type figures map[string]map[string]series

// add takes a scenario's figures of one round.
func (f figures) add(name string, round map[string]float64) {
	if f[name] == nil {
		f[name] = map[string]series{}
	}
	for what, value := range round {
		f[name][what] = append(f[name][what], value)
	}
}

// interleave runs each scenario once in each round, every other round backwards.
// What a run starts ends with it.
func interleave(t *testing.T, names []string, run func(t *testing.T, index int) map[string]float64) figures {
	all := figures{}
	for round := range roundCount() {
		for i := range names {
			if round%2 == 1 {
				i = len(names) - 1 - i
			}
			if !t.Run(names[i], func(t *testing.T) { all.add(names[i], run(t, i)) }) {
				t.FailNow()
			}
		}
	}
	return all
}

// header starts a Markdown table.
func header(cells ...string) {
	fmt.Println()
	row(cells...)
	fmt.Println(strings.Repeat("|---", len(cells)) + "|")
}

func row(cells ...string) { fmt.Println("| " + strings.Join(cells, " | ") + " |") }
