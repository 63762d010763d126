package apps

import (
	"cmp"
	"errors"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/authzen-pep/authzen-pep/config"
	"github.com/authzen-pep/authzen-pep/internal/apps/apptoken"
	"github.com/authzen-pep/authzen-pep/internal/apps/tenant"
	"github.com/authzen-pep/authzen-pep/internal/decision/obligation"
	"github.com/authzen-pep/authzen-pep/internal/identity"
	"github.com/authzen-pep/authzen-pep/internal/rules/route"
)

// Store holds the apps in force. It is safe for concurrent use.
type Store struct {
	path        string
	options     Options
	identity    *identity.Pool
	obligations *obligation.Pool
	tokens      *apptoken.Pool
	// fallback has no rules, and takes the requests that no app does.
	fallback *App

	reloading sync.Mutex
	afterSync []func() // It is guarded by reloading.
	current   atomic.Pointer[state]
}

// state is what one reload left. It never changes.
type state struct {
	files     []*file
	resources []Admission
	// unsynced says that resources are to come, and have not yet.
	unsynced bool

	byHost  route.HostTable[*App]
	byName  map[string]*App
	several bool
	// sole is the app, if there is just one and it takes every host.
	sole *App
	// orphans are the hosts of files that were removed while a new file was broken.
	orphans []string
	// listErr says why the path could not be listed; files is then as it was.
	listErr error
}

// file is a rules file's last good version, if any, and why a later one is not in force.
type file struct {
	path   string
	app    *App
	loaded time.Time
	err    error
	// stated lists the hosts in the content that is not in force, if they can be told.
	stated []string
	// clashed says that the error is a claim which another file has too.
	clashed bool
}

// failed returns the file, which may be nil, with a new error.
func (f *file) failed(path string, err error) file {
	next := file{path: path, err: err, stated: statedHosts(path)}
	if f != nil {
		next.app, next.loaded = f.app, f.loaded
	}
	return next
}

// Load reads a rules file, or a folder of them. Its error has every problem of every
// file. The path is empty for no files.
func Load(path string, options Options) (*Store, error) {
	if options.Tenants == nil {
		options.Tenants, _ = tenant.Load("") // It reads nothing, so it cannot fail.
	}
	s := &Store{path: path, options: options, identity: identity.NewPool(options.Logger), obligations: obligation.NewPool(options.Logger, options.Purge)}
	s.tokens = apptoken.NewPool(options.Logger)
	empty, err := config.Parse("", []byte("version: 1"))
	if err != nil {
		return nil, err
	}
	if s.fallback, err = s.compile(empty, nil); err != nil {
		return nil, err
	}
	s.fallback.Name = ""
	s.current.Store(&state{unsynced: options.Resources})
	if _, err := s.Reload(); err != nil && (!options.Partial || !s.current.Load().canServe()) {
		return nil, err
	}
	return s, nil
}

// Close ends the work in the background and closes the connections. It waits up
// to a second for obligations under way; slower ones go on until their own timeout.
// Call it after the last request and the last reload.
func (s *Store) Close() {
	s.identity.Close()
	s.obligations.Close()
}

// Apps returns the apps in force: those of files in the order of their names, and then those of resources.
func (s *Store) Apps() []*App {
	current := s.current.Load()
	all := current.apps()
	for _, a := range current.resources {
		if a.App != nil {
			all = append(all, a.App)
		}
	}
	return all
}

// apps returns those of the files.
func (s *state) apps() []*App {
	var apps []*App
	for _, f := range s.files {
		if f.app != nil {
			apps = append(apps, f.app)
		}
	}
	return apps
}

// FileStatus describes a rules file. All but Error is of the version in force.
type FileStatus struct {
	Path   string    `json:"path"`
	App    string    `json:"app,omitempty"`
	Hash   string    `json:"hash,omitempty"`
	Loaded time.Time `json:"loaded,omitzero"`
	// Error says why the file's present content is not in force.
	Error string `json:"error,omitempty"`
}

// Files describes each rules file.
func (s *Store) Files() []FileStatus {
	current := s.current.Load()
	statuses := make([]FileStatus, len(current.files))
	for i, f := range current.files {
		app := cmp.Or(f.app, s.fallback)
		statuses[i] = FileStatus{Path: f.path, App: app.Name, Hash: app.digests[f.path], Loaded: f.loaded}
		if err := errors.Join(current.listErr, f.err); err != nil {
			statuses[i].Error = err.Error()
		}
	}
	return statuses
}

// Folders lists the folders in which a change may change the rules.
func (s *Store) Folders() []string {
	folders := map[string]bool{}
	if info, err := os.Stat(s.path); err == nil && info.IsDir() {
		folders[filepath.Clean(s.path)] = true
	}
	for _, app := range s.current.Load().apps() {
		for name := range app.digests {
			folders[filepath.Dir(name)] = true
		}
	}
	return slices.Sorted(maps.Keys(folders))
}
