package admin

import (
	"log/slog"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/authzen-pep/authzen-pep/internal/server/blockstore"
)

const admitted = "Bearer secret"

func withBlocks(t *testing.T, folder string) *fixture {
	t.Helper()
	f := newFixture()
	f.Logger, f.HasApp = slog.New(slog.DiscardHandler), func(name string) bool { return name == "wiki" }
	var err error
	if f.Blocks, err = blockstore.Open(folder, nil, f.Logger); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(f.Blocks.Close)
	return f
}

func TestBlocksAreSetListedAndLifted(t *testing.T) {
	f := withBlocks(t, "")
	f.expect(t, "GET /blocks", admitted, "", 200, `{"blocks":[]}`)
	f.expect(t, "POST /blocks", admitted, "\uFEFF"+`{"subject": "dave", "for": "24h"}`, 200, "a restart loses it")
	if entry, _ := f.Blocks.List.Blocked("wiki", "dave"); entry.Until-entry.At != (24 * time.Hour).Milliseconds() {
		t.Errorf("the block is %+v", entry)
	}
	f.expect(t, "POST /blocks", admitted, `{"subject": "dave", "app": "wiki"}`, 200, `"app":"wiki"`)
	f.expect(t, "POST /blocks", admitted, `{"subject": "dave", "app": "wik"}`, 200, "No app is named")
	f.expect(t, "POST /blocks", admitted, `{"subject": 42}`, 200, `"subject":"42"`)
	f.expect(t, "DELETE /blocks/dave?app=wik", admitted, "", 200, "still blocked in all apps")
	f.expect(t, "GET /blocks", admitted, "", 200, `"subject":"dave","app":"wiki"`)
	for _, target := range []string{"", "dave?app=", "dave?ap=wiki", "dave?app=wiki&app=shop", "dave?app=%zz"} {
		f.expect(t, "DELETE /blocks/"+target, admitted, "", 400, "expected /blocks/SUBJECT")
	}
	f.expect(t, "DELETE /blocks/dave", admitted, "", 200, `"app":"wiki"`)
	f.expect(t, "DELETE /blocks/dave", admitted, "", 200, `"blocks":[]`)
	if left := f.blocksInForce(""); len(left) != 1 || left[0].Name != "42" {
		t.Errorf("these are left: %+v", left)
	}
}

func TestABadBlockBlocksNobody(t *testing.T) {
	f := withBlocks(t, "")
	for body, want := range map[string]string{
		``: "must look like", `{}`: "subject must be", `{"subject": ""}`: "subject must be", `{"subject": {"id": "dave"}}`: "subject must be",
		`{"subject": "dave", "subject": "erin"}`:           "must look like",
		`{"subject": "dave", "fro": "1h"}`:                 "unknown member",
		`{"subject": "dave", "for": "1 day"}`:              "duration",
		`{"subject": "dave", "for": "0s"}`:                 "duration",
		`{"subject": "dave", "for": 60}`:                   "duration",
		`{"subject": "dave", "app": ""}`:                   "name of an app",
		`{"subject": "` + strings.Repeat("d", 1025) + `"}`: "1024 bytes",
	} {
		f.expect(t, "POST /blocks", admitted, body, 400, want)
	}
	f.expect(t, "GET /blocks", admitted, "", 200, `{"blocks":[]}`)
}

func TestABlockThatIsNotStoredSaysSoAndHolds(t *testing.T) {
	folder := t.TempDir()
	f := withBlocks(t, folder)
	f.expect(t, "POST /blocks", admitted, `{"subject": "erin"}`, 200, `"replicas":1}`)
	// The store writes in the background, so only a rename takes the folder away in one step.
	if err := os.Rename(folder, folder+".gone"); err != nil {
		t.Fatal(err)
	}
	f.expect(t, "POST /blocks", admitted, `{"subject": "dave"}`, 502, "a restart may lose it")
	f.expect(t, "GET /blocks", admitted, "", 200, `"subject":"dave"`)
	f.expect(t, "GET /blocks", admitted, "", 200, "may be incomplete")
}

func TestAPurgeMayGoOn(t *testing.T) {
	f := newFixture()
	f.expect(t, "POST /cache/purge", admitted, `{"for": "6m"}`, 400, "at most 5m")
	f.expect(t, "POST /cache/purge", admitted, `{"for": "-1s"}`, 400, "above zero")
	f.expect(t, "POST /cache/purge", admitted, `{"for": "10s"}`, 200, `"purged":3`)
	if len(f.purged) != 1 || f.lasts != 10*time.Second {
		t.Errorf("purged %v for %v", f.purged, f.lasts)
	}
}
