//go:build extended

package telemetry

import (
	"fmt"
	"os/exec"
	"strings"
	"testing"

	"github.com/authzen-pep/authzen-pep/e2e/rig"
)

func TestPromtool(t *testing.T) {
	// As recording rules, the dashboard's queries get parsed too.
	rules := "groups:\n- name: queries\n  rules:\n"
	for i, query := range queries(t) {
		rules += fmt.Sprintf("  - {record: query%d, expr: %q}\n", i, query)
	}
	for _, args := range [][]string{
		{"check", "metrics"},
		{"check", "rules", rig.Root("deploy", "monitoring", "alerts.yaml"), rig.WriteFile(t, t.TempDir(), "queries.yaml", rules)},
		{"test", "rules", "testdata/alerts_test.yaml"},
	} {
		cmd := exec.Command(rig.Tool(t, "promtool"), args...)
		cmd.Stdin = strings.NewReader(everything(t))
		if output, err := cmd.CombinedOutput(); err != nil {
			t.Errorf("promtool %s: %v\n%s", args, err, output)
		}
	}
}
