package blockstore

import (
	"context"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/authzen-pep/authzen-pep/e2e/rig"
	"github.com/authzen-pep/authzen-pep/internal/engine/block"
)

const fixture = "../../../e2e/compat/testdata/v1/blocks.json"

var quiet = slog.New(slog.DiscardHandler)

func inFolder(t *testing.T, folder string) *Store {
	t.Helper()
	s, err := Open(folder, nil, quiet)
	rig.Must(t, err)
	t.Cleanup(s.Close)
	return s
}

func entryFor(subject string, lifted bool) block.Entry {
	return block.Entry{Key: block.Key{Kind: block.Block, Name: subject}, At: time.Now().UnixMilli(), Lifted: lifted}
}

func blocks(s *Store, subject string) bool {
	_, blocked := s.List.Blocked("wiki", subject)
	return blocked
}

func TestVersion1OpensWhole(t *testing.T) {
	folder, text := t.TempDir(), rig.ReadFile(t, fixture)
	rig.WriteFile(t, folder, "blocks.json", "\uFEFF"+strings.ReplaceAll(text, "\n", "\r\n"))
	inFolder(t, folder) // This one writes it again.
	s, sso, issued := inFolder(t, folder), "https://sso.example.com", time.UnixMilli(1790000000000)
	if !blocks(s, "dave") || !blocks(s, "erin") || blocks(s, "gus") ||
		!s.List.LoggedOut(sso, "alice", "s2", issued) || !s.List.LoggedOut(sso, "carol", "s1", issued) || !s.List.LoggedOut(sso, "bob", "", issued) {
		t.Errorf("the list is %+v", slices.Collect(s.List.All()))
	}
	// The members of the set in Valkey are the same entries, without spaces.
	for entry := range s.List.All() {
		if member := encode(entry); !strings.Contains(strings.ReplaceAll(text, " ", ""), member) {
			t.Errorf("%s is not in the format of version 1", member)
		}
	}
}

func TestADamagedFileStopsTheStartAndIsLeftAlone(t *testing.T) {
	good := rig.ReadFile(t, fixture)
	for text, want := range map[string]string{
		"": "is damaged", "null": "is damaged", `{"version": 1}`: "is damaged", good[:len(good)/2]: "is damaged", good + good: "is damaged",
		strings.Replace(good, `"until"`, `"untol"`, 1):           "is damaged",
		strings.Replace(good, `"block"`, `"blick"`, 1):           "at entry 1",
		strings.Replace(good, `, "at": 1790000000000`, "", 1):    "at entry 1",
		strings.Replace(good, `"version": 1`, `"version": 2`, 1): "later release",
	} {
		path := rig.WriteFile(t, t.TempDir(), "blocks.json", text)
		if _, err := Open(filepath.Dir(path), nil, quiet); err == nil || !strings.Contains(err.Error(), want) || !strings.Contains(err.Error(), path) {
			t.Errorf("%.40q: %v", text, err)
		}
		if rig.ReadFile(t, path) != text {
			t.Errorf("%.40q was overwritten", text)
		}
	}
}

func TestAFileThatIsDamagedLaterIsReportedAndOneThatIsRemovedComesBack(t *testing.T) {
	t.Parallel()
	folder := t.TempDir()
	s := inFolder(t, folder)
	path := rig.WriteFile(t, folder, "blocks.json", "{")
	if replicas, err := s.Add(t.Context(), entryFor("dave", false)); replicas != 1 || err == nil || s.Complete() || !blocks(s, "dave") {
		t.Errorf("got %d, %v", replicas, err)
	}
	rig.Must(t, os.Remove(path))
	rig.Eventually(t, "the file to be written", s.Complete)
	if !blocks(inFolder(t, folder), "dave") {
		t.Error("the block is lost")
	}
}

func TestAStuckStoreHoldsUpNoCaller(t *testing.T) {
	folder := t.TempDir()
	s := inFolder(t, folder)
	ctx, leave := context.WithCancel(t.Context())
	leave()
	s.file.mu.Lock()
	replicas, err := s.Add(ctx, entryFor("dave", false))
	s.file.mu.Unlock()
	if replicas != 1 || err == nil || !blocks(s, "dave") {
		t.Errorf("got %d, %v", replicas, err)
	}
	rig.Eventually(t, "the file to be written", func() bool { return strings.Contains(rig.ReadFile(t, folder, "blocks.json"), "dave") })
}

func TestProcessesThatShareAFolderLoseNothing(t *testing.T) {
	t.Parallel()
	folder := filepath.Join(t.TempDir(), "new")
	a, b := inFolder(t, folder), inFolder(t, folder)
	var all sync.WaitGroup
	for i := range 20 {
		all.Go(func() {
			if _, err := []*Store{a, b}[i%2].Add(t.Context(), entryFor(strconv.Itoa(i), false)); err != nil {
				t.Error(err)
			}
		})
	}
	all.Wait()
	if kept := inFolder(t, folder).List.Prune(time.Now()); kept != 20 {
		t.Errorf("the file has %d blocks", kept)
	}
	rig.Eventually(t, "the other's block", func() bool { return blocks(a, "1") })
	_, err := a.Add(t.Context(), entryFor("1", true))
	rig.Must(t, err)
	rig.Eventually(t, "the other's lift", func() bool { return !blocks(b, "1") })
}
