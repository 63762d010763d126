package compat_test

import (
	"strings"
	"testing"

	"github.com/authzen-pep/authzen-pep/authzen"
	"github.com/authzen-pep/authzen-pep/e2e/rig"
)

// TestVersion1 opens files as users stored them with the first release. They
// are never edited: a new format gets a new folder beside them.
func TestVersion1(t *testing.T) {
	pdp := rig.NewPDP(t)
	pdp.Decide(func(q authzen.Request) rig.Decision { return rig.Decision{Permit: q.Subject.ID != "bob"} })
	for command, wants := range map[string][]string{
		"check":                       {"9 rules"},
		"test tests.yaml":             {"12 passed, 0 failed"},
		"report --json decisions.log": {`"requests": 8,`, `"passed": 3,`, `"would_refuse": 1,`, `"refused": 3,`, `"undecided": 1,`},
		"replay decisions.log":        {"0 of 4 decisions changed", "1 question with redacted values", "1 question without a logged decision"},
		"learn decisions.log":         {"/documents/"},
	} {
		result := rig.Command{
			Args: strings.Fields(command), Dir: "testdata/v1", Env: rig.Env{"PEP_PDP_URL": pdp.URL, "PEP_PDP_TIMEOUT": "30s"},
		}.Run(t)
		for _, want := range wants {
			if result.Exit != 0 || !strings.Contains(result.Stdout, want) || strings.Contains(result.Stderr, "could not") {
				t.Errorf("%s lacks %q: %+v", command, want, result)
			}
		}
	}
}
