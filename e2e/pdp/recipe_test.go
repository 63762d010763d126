//go:build extended

package pdp

import (
	"maps"
	"net/http"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/authzen-pep/authzen-pep/e2e/rig"
	"github.com/authzen-pep/authzen-pep/pdpclient"
)

// recipe is a page of docs/recipes that has been followed, on free ports.
type recipe struct {
	rules string
	// env holds what the page exports.
	env rig.Env
}

// follow runs a page's two shell blocks. The first starts the PDP, and the second
// must print the page's text block. The first address is that of the PDP's HTTP API.
func follow(t *testing.T, name, healthPath string, files []string, addresses ...string) recipe {
	t.Helper()
	var pairs []string
	for _, address := range addresses {
		pairs = append(pairs, address, rig.FreeAddr(t))
	}
	localized := func(elements ...string) string {
		return strings.NewReplacer(pairs...).Replace(rig.ReadFile(t, rig.Root(append([]string{"docs", "recipes"}, elements...)...)))
	}
	dir := t.TempDir()
	for _, file := range append(files, "rules.yaml") {
		rig.WriteFile(t, dir, file, localized(name, file))
	}
	blocks := codeBlocks(localized(name + ".md"))
	if len(blocks) != 3 {
		t.Fatalf("the page has %d blocks, want two of commands and one of output", len(blocks))
	}
	pdp := startShell(t, dir, "exec "+blocks[0], name)
	err := pdp.Await(t.Context(), func() bool {
		response, err := http.Get("http://" + pairs[1] + healthPath)
		return err == nil && response.Body.Close() == nil && response.StatusCode == http.StatusOK
	})
	if err != nil {
		t.Fatal(err)
	}
	steps := startShell(t, dir, blocks[1]+"env | grep ^PEP_PDP_ >exported")
	if steps.Wait() != 0 || steps.Stdout() != blocks[2] {
		t.Fatalf("the page's commands printed:\n%s%s", steps.Stdout(), steps.Stderr())
	}
	followed := recipe{rules: strings.Replace(localized(name, "rules.yaml"), "https://idp.example.com", `"{{issuer}}"`, 1), env: rig.Env{}}
	for line := range strings.Lines(rig.ReadFile(t, filepath.Join(dir, "exported"))) {
		variable, value, _ := strings.Cut(strings.TrimSpace(line), "=")
		followed.env[variable] = value
	}
	return followed
}

// behindEnvoy starts the server with the recipe's rules. Requiring metadata
// shows that the PDP's own is valid.
func (r recipe) behindEnvoy(t *testing.T) *rig.Stack {
	t.Helper()
	env := maps.Clone(r.env)
	env["PEP_PDP_DISCOVERY"] = "required"
	return rig.Start(t, rig.Options{Rules: r.rules, Env: env})
}

// counted returns a client of the recipe's PDP, and the number of calls that it has made.
func (r recipe) counted(t *testing.T) (*pdpclient.Client, *atomic.Int32) {
	t.Helper()
	calls := new(atomic.Int32)
	return connect(t, pdpclient.Options{
		Discovery: "required", MetadataURL: r.env["PEP_PDP_METADATA_URL"],
		Observe: func(string, string, time.Duration) { calls.Add(1) },
	}, r.env["PEP_PDP_URL"]), calls
}

// checkBatches asks batches of documents that alice may delete, or may not.
func (r recipe) checkBatches(t *testing.T, action string, may, mayNot func(n int) string) {
	t.Helper()
	client, calls := r.counted(t)
	batch := func(semantic string, items ...string) []bool {
		return evaluate(t, client, `{`+alice+`,"action":{"name":"`+action+`"},"options":{"evaluations_semantic":"`+semantic+`"},`+
			`"evaluations":[`+strings.Join(items, ",")+`]}`)
	}
	equal(t, "all", batch("execute_all", may(7), mayNot(100), may(8)), []bool{true, false, true})
	equal(t, "first deny", batch("deny_on_first_deny", may(7), mayNot(100), may(8)), []bool{true, false})
	equal(t, "first permit", batch("permit_on_first_permit", mayNot(100), may(7), may(8)), []bool{false, true})
	equal(t, "calls", calls.Swap(0), int32(3))

	var items []string
	for n := range 119 {
		items = append(items, mayNot(100+n))
	}
	equal(t, "past the PDP's limit", batch("execute_all", append(items, may(7))...), append(make([]bool, 119), true))
	equal(t, "calls", calls.Swap(0), int32(3))
	equal(t, "repeated", batch("execute_all", may(7), may(7), mayNot(100)), []bool{true, true, false})
}
