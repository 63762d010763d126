package compat_test

import (
	"regexp"
	"strings"
	"testing"

	"github.com/authzen-pep/authzen-pep/e2e/rig"
)

func TestTheExamplesOfTheUpgradePage(t *testing.T) {
	rules := "version: 1\nrules:\n- {match: {path: /}, access: public}\n"
	for _, place := range []string{"query", "body", "params", "cookies"} {
		rules += "- {match: {path: /" + place + "}, access: public, headers: {x-id: '$request." + place + ".?id'}}\n"
	}
	file := rig.WriteFile(t, t.TempDir(), "rules.yaml", rules)
	rows := regexp.MustCompile("(?m)\\| `((?:GET|POST) .*)` \\| `(\\w+)` \\|$").FindAllStringSubmatch(rig.ReadFile(t, rig.Root("docs", "guides", "upgrading.md")), -1)
	if len(rows) == 0 {
		t.Fatal("the page has no examples")
	}
	for _, row := range rows {
		for example := range strings.SplitSeq(row[1], "`, `") {
			if got := rig.Run(t, append([]string{"explain", "--rules", file}, strings.Fields(example)...)...).Stdout; !strings.HasPrefix(got, "Refused: 400 "+row[2]) {
				t.Errorf("%s: want %s, and got:\n%s", example, row[2], got)
			}
		}
	}
}
