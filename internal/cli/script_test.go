package cli_test

import (
	"flag"
	"os"
	"strings"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/authzen-pep/authzen-pep/authzen"
	"github.com/authzen-pep/authzen-pep/e2e/rig"
	"github.com/authzen-pep/authzen-pep/internal/cli"
)

var update = flag.Bool("update", false, "rewrite the files that transcripts compare with")

func TestMain(m *testing.M) {
	testscript.Main(m, map[string]func(){"authzen-pep": func() { os.Exit(cli.Main()) }})
}

// TestScripts runs the transcripts. They have a PDP that permits alice alone
// at $PDP, one that is down at $DOWN, one that rejects every question at
// $REJECTING, and an issuer of $TOKEN at $ISSUER.
func TestScripts(t *testing.T) {
	pdp, down, idp := rig.NewPDP(t), rig.NewPDP(t), rig.NewIssuer(t)
	pdp.Decide(func(q authzen.Request) rig.Decision { return rig.Decision{Permit: q.Subject.ID == "alice"} })
	down.Reply(503, "{}")
	rejecting := rig.NewPDP(t)
	rejecting.Reply(400, "No required SSL certificate was sent")
	token, err := idp.Token("alice", "app", nil)
	if err != nil {
		t.Fatal(err)
	}
	testscript.Run(t, testscript.Params{
		Dir: "testdata/script", UpdateScripts: *update,
		Setup: func(env *testscript.Env) error {
			env.Vars = append(env.Vars, "PDP="+pdp.URL, "DOWN="+down.URL, "REJECTING="+rejecting.URL,
				"ISSUER="+idp.URL(), "TOKEN="+token, "PEP_PDP_TIMEOUT=30s", "GORACE=atexit_sleep_ms=0")
			return nil
		},
		Cmds: map[string]func(*testscript.TestScript, bool, []string){"exits": exits},
	})
}

// exits runs "exits STATUS ARGUMENTS...", and checks the status of authzen-pep.
func exits(ts *testscript.TestScript, _ bool, args []string) {
	got := "0"
	if err := ts.Exec("authzen-pep", args[1:]...); err != nil {
		got = strings.TrimPrefix(err.Error(), "exit status ")
	}
	if got != args[0] {
		ts.Fatalf("the status is %s; want %s", got, args[0])
	}
}
