package apps

import (
	"cmp"
	"errors"
	"maps"
	"path/filepath"
	"slices"
	"time"

	"github.com/authzen-pep/authzen-pep/config"
)

// Reload reads the files again. A bad one keeps its last good version, and
// holds back no other. It reports whether [Store.Files] has changed, and all
// that is wrong now.
func (s *Store) Reload() (changed bool, err error) {
	s.reloading.Lock()
	defer s.reloading.Unlock()
	statuses, old := s.Files(), s.current.Load()

	next := &state{files: old.files, orphans: old.orphans}
	if s.path != "" {
		var paths []string
		if paths, next.listErr = listFiles(s.path); next.listErr == nil {
			next = s.read(paths, old)
		}
	}
	next.resources, next.unsynced = old.resources, old.unsynced
	s.index(next)
	s.current.Store(next)

	errs := []error{next.listErr}
	for _, f := range next.files {
		errs = append(errs, f.err)
	}
	return !slices.Equal(statuses, s.Files()), errors.Join(errs...)
}

func (s *Store) read(paths []string, old *state) *state {
	before := map[string]*file{}
	for _, f := range old.files {
		before[f.path] = f
	}
	next := &state{files: s.readFiles(paths, before, referenced(old.files))}
	resolveClaims(next.files, before)
	next.orphans = orphans(old, next)
	return next
}

// orphans lists the hosts of files that are gone. They must not fall to a weaker
// app while a new file is broken, since that may be the same one renamed.
func orphans(old, next *state) []string {
	if !slices.ContainsFunc(next.files, func(f *file) bool { return f.app == nil }) {
		return nil
	}
	patterns := slices.Clone(old.orphans)
	for _, gone := range old.files {
		if gone.app != nil && !slices.ContainsFunc(next.files, func(f *file) bool { return f.path == gone.path }) {
			patterns = append(patterns, gone.app.Hosts...)
		}
	}
	slices.Sort(patterns)
	return slices.Compact(patterns)
}

func (s *Store) readFile(path string, before *file) file {
	if before != nil && before.app != nil && before.app.isCurrent() {
		return file{path: path, app: before.app, loaded: before.loaded}
	}
	node, err := config.ReadFile(path)
	if err != nil {
		return before.failed(path, err)
	}
	var app *App
	if isManifest(node) {
		app, err = s.compileManifest(node)
	} else {
		app, err = s.compile(node, nil)
	}
	if err != nil {
		return before.failed(path, err)
	}
	return file{path: path, app: app, loaded: time.Now()}
}

// readFiles leaves out files that hold no rules but are referenced by rules. Files
// that were referenced before are read last, and are skipped if they still are.
func (s *Store) readFiles(paths []string, before map[string]*file, wasReferenced map[string]bool) []*file {
	var files []*file
	for _, last := range []bool{false, true} {
		isReferenced := referenced(files)
		for _, path := range paths {
			if name := filepath.Clean(path); wasReferenced[name] == last && !isReferenced[name] {
				f := s.readFile(path, before[path])
				files = append(files, &f)
			}
		}
	}
	slices.SortFunc(files, func(a, b *file) int { return cmp.Compare(a.path, b.path) })
	isReferenced := referenced(files)
	return slices.DeleteFunc(files, func(f *file) bool { return f.app == nil && isReferenced[filepath.Clean(f.path)] })
}

// referenced returns the OpenAPI documents and key sets that these files refer to.
// A ConfigMap may hold them in the same folder as the rules.
func referenced(files []*file) map[string]bool {
	names := map[string]bool{}
	for _, f := range files {
		if f.app == nil {
			continue
		}
		for _, name := range slices.AppendSeq(f.app.Identity.KeyFiles(), maps.Keys(f.app.digests)) {
			if name != f.path {
				names[filepath.Clean(name)] = true
			}
		}
	}
	return names
}
