// Package block holds, in memory, the subjects that are blocked and the sessions
// that their issuers have ended.
//
// Lists that have merged the same entries are equal, in whatever order they got
// them. So replicas and stores can repair each other without a leader.
package block

import (
	"errors"
	"fmt"
	"iter"
	"math"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// maxBlocks includes those that have ended and are still remembered.
	maxBlocks = 100_000
	// An issuer may have maxPerIssuer entries. Once all together have crowded, it may
	// have only minPerIssuer, so that a few issuers cannot take the room of the others.
	maxPerIssuer, minPerIssuer = 50_000, 2_000
	crowded, maxLogouts        = 100_000, 200_000
)

// ErrFull is wrapped by the error for an entry for which there is no room.
var ErrFull = errors.New("the list is full")

// List is safe for concurrent use, and its readers take no lock. The zero List is empty.
type List struct {
	entries         sync.Map // It holds an Entry for each Key.
	blocks, logouts atomic.Int64
	changes         atomic.Uint64

	mu       sync.Mutex // Writers hold it, and it guards the fields below.
	byIssuer map[string]int
	// soonest is a time before which no entry can be dropped, in milliseconds since 1970.
	soonest int64
}

// Blocked returns the block that refuses a subject in an app, if there is one.
func (l *List) Blocked(app, subject string) (Entry, bool) {
	if l.blocks.Load() == 0 {
		return Entry{}, false
	}
	if entry, found := l.inForce(Key{Block, "", subject}); found {
		return entry, true
	}
	return l.inForce(Key{Block, app, subject})
}

// HasLogouts reports whether [List.LoggedOut] can be true of any credential.
func (l *List) HasLogouts() bool { return l.logouts.Load() > 0 }

// LoggedOut reports whether a logout within the scope has ended a credential with
// this sub and sid. One that does not say when it was issued counts as earlier.
func (l *List) LoggedOut(scope, subject, session string, issued time.Time) bool {
	ends := func(kind Kind, name string) bool {
		entry, found := l.inForce(Key{kind, scope, name})
		return found && issued.UnixMilli() <= entry.At
	}
	if session == "" {
		return ends(UserLogout, subject) || ends(SessionlessLogout, subject)
	}
	return ends(UserLogout, subject) || ends(SessionLogout, session)
}

func (l *List) inForce(key Key) (Entry, bool) {
	entry, found := l.Get(key)
	return entry, found && entry.InForce(time.Now())
}

// Get returns the entry of a key, even if it has ended.
func (l *List) Get(key Key) (Entry, bool) {
	value, _ := l.entries.Load(key)
	entry, found := value.(Entry)
	return entry, found
}

// All yields every entry, in no order, including those that have ended.
func (l *List) All() iter.Seq[Entry] {
	return func(yield func(Entry) bool) {
		l.entries.Range(func(_, value any) bool { return yield(value.(Entry)) })
	}
}

// Changes grows whenever an entry is added or replaced.
func (l *List) Changes() uint64 { return l.changes.Load() }

// Merge takes in an entry from a store or from another replica, unless the list has a later version.
func (l *List) Merge(entry Entry) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.merge(entry)
}

// Add is [List.Merge] for an entry that starts here, and so must be valid and find
// room. A block replaces the known version even if that came from a faster clock.
// Add returns the version that is now in the list, and the one before, which may be zero.
func (l *List) Add(entry Entry) (current, before Entry, err error) {
	if err := entry.Check(); err != nil {
		return Entry{}, Entry{}, err
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	before, known := l.Get(entry.Key)
	if !known {
		if err := l.roomFor(entry.Key); err != nil {
			return Entry{}, Entry{}, err
		}
	}
	if entry.Kind == Block {
		entry.At = max(entry.At, before.At+1)
	}
	return l.merge(entry), before, nil
}

func (l *List) roomFor(key Key) error {
	own, all := l.byIssuer[key.Scope], l.logouts.Load()
	switch {
	case key.Kind == Block && l.blocks.Load() >= maxBlocks:
		return fmt.Errorf("%w: it has %d blocks, including those that ended in the last 30 days", ErrFull, maxBlocks)
	case key.Kind != Block && (own >= maxPerIssuer || all >= crowded && own >= minPerIssuer || all >= maxLogouts):
		return fmt.Errorf("%w: it has %d entries for this issuer's logouts, and %d for all", ErrFull, own, all)
	}
	return nil
}

func (l *List) merge(entry Entry) (current Entry) {
	old, known := l.Get(entry.Key)
	if known && !entry.replaces(old) {
		return old
	}
	if !known {
		l.count(entry.Key, 1)
	}
	l.entries.Store(entry.Key, entry)
	l.changes.Add(1)
	l.soonest = min(l.soonest, entry.KeptUntil())
	return entry
}

// Prune drops the entries that need not be kept at that time, and returns the number of the others.
func (l *List) Prune(now time.Time) (left int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.soonest <= now.UnixMilli() {
		l.dropBefore(now.UnixMilli())
	}
	return int(l.blocks.Load() + l.logouts.Load())
}

func (l *List) dropBefore(now int64) {
	l.soonest = math.MaxInt64
	for entry := range l.All() {
		if entry.KeptUntil() > now {
			l.soonest = min(l.soonest, entry.KeptUntil())
			continue
		}
		l.entries.Delete(entry.Key)
		l.count(entry.Key, -1)
	}
}

func (l *List) count(key Key, change int) {
	if key.Kind == Block {
		l.blocks.Add(int64(change))
		return
	}
	if l.byIssuer == nil {
		l.byIssuer = map[string]int{}
	}
	l.logouts.Add(int64(change))
	l.byIssuer[key.Scope] += change
	if l.byIssuer[key.Scope] == 0 {
		delete(l.byIssuer, key.Scope)
	}
}
