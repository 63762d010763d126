package apps_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/authzen-pep/authzen-pep/e2e/rig"
	"github.com/authzen-pep/authzen-pep/internal/apps"
)

// folder is a rules folder. Writing "" removes a file.
type folder struct {
	t   *testing.T
	dir string
}

func (f folder) write(files map[string]string) folder {
	f.t.Helper()
	for name, text := range files {
		path := filepath.Join(f.dir, name)
		err := os.MkdirAll(filepath.Dir(path), 0o700)
		if err == nil && text == "" {
			err = os.Remove(path)
		} else if err == nil {
			err = os.WriteFile(path, []byte(text), 0o600)
		}
		if err != nil {
			f.t.Fatal(err)
		}
	}
	return f
}

func (f folder) load() *apps.Store {
	f.t.Helper()
	store, err := apps.Load(f.dir, apps.Options{})
	if err != nil {
		f.t.Fatal(err)
	}
	return store
}

func newFolder(t *testing.T, files map[string]string) folder {
	t.Helper()
	return folder{t, t.TempDir()}.write(files)
}

func claiming(hosts string) string { return "version: 1\nhosts: [" + hosts + "]" }

func wantApps(t *testing.T, store *apps.Store, want map[string]string) {
	t.Helper()
	for host, name := range want {
		if got := store.For(host).Name; got != name {
			t.Errorf("%s goes to %q; want %q", host, got, name)
		}
	}
}

func wantReload(t *testing.T, store *apps.Store, wantChanged bool, wantErr string) {
	t.Helper()
	changed, err := store.Reload()
	if changed != wantChanged || (err == nil) != (wantErr == "") || err != nil && !strings.Contains(err.Error(), wantErr) {
		t.Errorf("Reload gives %v, %v; want %v, %q", changed, err, wantChanged, wantErr)
	}
}

func TestEachHostGoesToTheFileThatClaimsIt(t *testing.T) {
	f := newFolder(t, map[string]string{
		"a.yaml": claiming("A.test:443"), "wild.yml": claiming(`"*.test"`), "rest.json": `{"version": 1, "name": "others"}`,
		".hidden.yaml": "broken", "notes.txt": "broken", "sub.yaml/c.yaml": "broken",
	})
	store := f.load()
	wantApps(t, store, map[string]string{"a.TEST.:80": "a", "b.a.test": "wild", "test": "others", "": "others", "x,a.test": "", "x@a.test": ""})

	f.write(map[string]string{"rest.json": ""})
	wantReload(t, store, true, "")
	wantApps(t, store, map[string]string{"a.test": "a", "test": ""})
}

func TestStartUpReportsEveryBadFile(t *testing.T) {
	for want, files := range map[string]map[string]string{
		"b.yaml:2:8: the host a.test is also claimed by": {"a.yaml": claiming("a.test"), "b.yaml": claiming("b.test, A.test.")},
		"b.yaml:1:1: hosts is required, since":           {"a.yaml": "version: 1", "b.yaml": "version: 1"},
		`is also named "a"`:                              {"a.yaml": claiming("a.test"), "a.yml": claiming("b.test")},
		"a.yaml:1:10: version must be 1, the only one that this release reads\nb.yaml:2:7: unknown key": {
			"a.yaml": "version: 2", "b.yaml": "version: 1\nlog: {redakt: []}",
		},
		"has no rules file": {"notes.txt": "x"},
	} {
		f := newFolder(t, files)
		_, err := apps.Load(f.dir, apps.Options{})
		if err == nil || !strings.Contains(strings.ReplaceAll(err.Error(), f.dir+"/", ""), want) {
			t.Errorf("got %v; want %s", err, want)
		}
	}
	if _, err := apps.Load(filepath.Join(t.TempDir(), "rules.yaml"), apps.Options{}); err == nil || !strings.Contains(err.Error(), "PEP_RULES") {
		t.Errorf("a missing file gives %v", err)
	}
}

func TestABadFileKeepsItsLastGoodVersionAndHoldsBackNoOther(t *testing.T) {
	f := newFolder(t, map[string]string{"a.yaml": claiming("a.test"), "b.yaml": claiming("b.test")})
	store := f.load()
	good, hash := store.For("a.test"), store.Files()[0].Hash
	wantReload(t, store, false, "")

	f.write(map[string]string{"a.yaml": "version: [", "b.yaml": claiming("c.test"), "new.yaml": "rules: []"})
	wantReload(t, store, true, "a.yaml:")
	wantReload(t, store, false, "new.yaml:")
	wantApps(t, store, map[string]string{"b.test": "", "c.test": "b"})
	if status := store.Files()[0]; store.For("a.test") != good || status.Hash != hash || status.Error == "" {
		t.Errorf("the bad file's status is %+v", status)
	}

	f.write(map[string]string{"a.yaml": claiming("a.test"), "new.yaml": ""})
	wantReload(t, store, true, "")

	f.write(map[string]string{"a.yaml": "", "b.yaml": ""})
	wantReload(t, store, true, "has no rules file")
	wantApps(t, store, map[string]string{"a.test": "a", "c.test": "b"})
}

func TestAFileThatIsRenamedAndBrokenAtOnceOpensNothing(t *testing.T) {
	f := newFolder(t, map[string]string{"a.yaml": claiming("a.test"), "rest.yaml": "version: 1"})
	store := f.load()

	f.write(map[string]string{"a.yaml": "", "b.yaml": claiming("a.test") + "\nrulez: []"})
	for _, changed := range []bool{true, false} {
		wantReload(t, store, changed, "b.yaml:")
		wantApps(t, store, map[string]string{"a.test": "", "c.test": "rest"})
	}

	f.write(map[string]string{"b.yaml": ""})
	wantReload(t, store, true, "")
	wantApps(t, store, map[string]string{"a.test": "rest"})
}

func TestHostsCanMoveBetweenFilesButNotBeTaken(t *testing.T) {
	f := newFolder(t, map[string]string{"a.yaml": claiming("a.test"), "b.yaml": claiming("b.test")})
	store := f.load()

	f.write(map[string]string{"a.yaml": claiming("a.test, b.test"), "0.yaml": claiming("a.test")})
	wantReload(t, store, true, "a.yaml:2:8: the host b.test is also claimed")
	wantApps(t, store, map[string]string{"a.test": "a", "b.test": "b"})

	f.write(map[string]string{"a.yaml": claiming("b.test"), "b.yaml": claiming("a.test"), "0.yaml": ""})
	wantReload(t, store, true, "")
	wantApps(t, store, map[string]string{"a.test": "b", "b.test": "a"})
}

func TestAnOpenAPIDocumentBesideTheRulesIsPartOfThem(t *testing.T) {
	document := func(path string) string { return "openapi: 3.0.0\npaths: {" + path + ": {get: {}}}" }
	f := newFolder(t, map[string]string{"a.yaml": "version: 1\nopenapi: [{file: api.yaml}]", "api.yaml": document("/old")})
	store := f.load()

	f.write(map[string]string{"api.yaml": document("/new")})
	wantReload(t, store, true, "")
	if got := store.For("any").Rules.All()[0].Path; got != "/new" {
		t.Errorf("the rule's path is %s", got)
	}
}

func TestKeysAndTheSchemaBesideTheRulesAreNoApps(t *testing.T) {
	f := newFolder(t, map[string]string{
		"site.yaml": "version: 1\nidentity: [{jwt: {issuer: idp, audiences: any, jwks_file: keys.json}}]",
		"keys.json": string(rig.NewIssuer(t).JWKS()), "rules.schema.json": "{}",
	})
	store := f.load()
	wantReload(t, store, false, "")
	if files := store.Files(); len(files) != 1 {
		t.Errorf("the files are %+v", files)
	}

	f.write(map[string]string{"site.yaml": "version: 1"})
	wantReload(t, store, true, `keys.json:1:2: unknown key "keys"`)
}
