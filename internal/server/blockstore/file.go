package blockstore

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/authzen-pep/authzen-pep/internal/engine/block"
)

const fileVersion = 1

// document is the content of blocks.json.
type document struct {
	Version int           `json:"version"`
	Entries []block.Entry `json:"entries"`
}

// file is the copy in a folder. Processes may share it, as an old and a new one do during a restart.
type file struct {
	path   string
	list   *block.List
	agrees atomic.Bool

	mu      sync.Mutex  // It guards the fields below.
	seen    fs.FileInfo // It describes the version that was last read or written.
	written uint64      // It is the list's count of changes when the file last held all of it.
}

func openFile(folder string, list *block.List) (*file, error) {
	f := &file{path: filepath.Join(folder, "blocks.json"), list: list}
	if err := os.MkdirAll(folder, 0o700); err != nil {
		return nil, err
	}
	return f, f.sync()
}

// sync merges the file into the list, and writes the list if the file lacks some of it.
func (f *file) sync() (err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if !f.unchanged() || f.written != f.list.Changes() {
		err = f.update()
	}
	f.agrees.Store(err == nil)
	return err
}

func (f *file) unchanged() bool {
	now, err := os.Stat(f.path)
	return err == nil && f.seen != nil && os.SameFile(now, f.seen) && now.ModTime().Equal(f.seen.ModTime()) && now.Size() == f.seen.Size()
}

// update holds a lock, so that no other process replaces the file between the read and the write.
func (f *file) update() error {
	lock, err := os.OpenFile(f.path+".lock", os.O_RDWR|os.O_CREATE, 0o600)
	if err != nil {
		return err
	}
	defer lock.Close()
	if err := syscall.Flock(int(lock.Fd()), syscall.LOCK_EX); err != nil {
		return fmt.Errorf("locking %s: %w", lock.Name(), err)
	}
	stored, err := f.read()
	if err != nil {
		return err
	}
	changes, entries := f.list.Changes(), slices.Collect(f.list.All())
	// The first time it always writes, so that a folder that cannot be written shows at the start.
	if f.seen == nil || stored == nil || slices.ContainsFunc(entries, func(e block.Entry) bool { return !stored[e] }) {
		if err := f.write(entries); err != nil {
			return err
		}
	}
	f.written = changes
	f.seen, err = os.Stat(f.path)
	return err
}

// read merges the file into the list, and returns what it holds, or nil if there is none.
func (f *file) read() (map[block.Entry]bool, error) {
	text, err := os.ReadFile(f.path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	entries, err := parseDocument(text)
	if err != nil {
		return nil, fmt.Errorf("%s %w; restore it from a backup, or move it away and block its subjects again", f.path, err)
	}
	stored, now := make(map[block.Entry]bool, len(entries)), time.Now().UnixMilli()
	for _, entry := range entries {
		if entry.KeptUntil() > now {
			stored[entry] = true
			f.list.Merge(entry)
		}
	}
	return stored, nil
}

func parseDocument(text []byte) ([]block.Entry, error) {
	var d document
	err := json.Unmarshal(bytes.TrimPrefix(text, []byte("\uFEFF")), &d, json.RejectUnknownMembers(true))
	switch {
	case d.Version > fileVersion:
		return nil, fmt.Errorf("has version %d, which only a later release can read", d.Version)
	case err != nil:
		return nil, fmt.Errorf("is damaged: %w", err)
	case d.Version != fileVersion || d.Entries == nil:
		return nil, errors.New("is damaged: it lacks its version or its entries")
	}
	for i, entry := range d.Entries {
		if err := entry.Check(); err != nil {
			return nil, fmt.Errorf("is damaged at entry %d: %w", i+1, err)
		}
	}
	return d.Entries, nil
}

// write replaces the file in one step, and returns once that would outlast a loss of power.
func (f *file) write(entries []block.Entry) error {
	text, err := json.Marshal(document{fileVersion, entries}, jsontext.WithIndent(" "))
	if err != nil {
		return err
	}
	next := f.path + ".new"
	if err := os.WriteFile(next, append(text, '\n'), 0o600); err != nil {
		return err
	}
	if err := flush(next); err != nil {
		return err
	}
	if err := os.Rename(next, f.path); err != nil {
		return err
	}
	return flush(filepath.Dir(f.path))
}

func flush(path string) error {
	opened, err := os.Open(path)
	if err != nil {
		return err
	}
	defer opened.Close()
	return opened.Sync()
}
