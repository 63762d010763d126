package block

import (
	"errors"
	"fmt"
	"math"
	"time"
	"unicode/utf8"
)

// MaxName is the length in bytes of the longest subject, session id or scope.
const MaxName = 1024

// remembered is how long a block stays in the list after it has ended. Until
// then, an older version of it that a replica or a file still holds cannot come back.
const remembered = 30 * 24 * time.Hour

// Kind says what the name of an entry is compared with.
type Kind string

const (
	// Block refuses the subject, as the rules see it, whatever its credential.
	Block Kind = "block"
	// UserLogout ends every earlier credential with this sub.
	UserLogout Kind = "logout_sub"
	// SessionLogout ends every earlier credential with this sid.
	SessionLogout Kind = "logout_sid"
	// SessionlessLogout ends every earlier credential with this sub and no sid,
	// since any of them may belong to a session that has ended.
	SessionlessLogout Kind = "logout_sub_without_sid"
)

// Key identifies an entry.
type Key struct {
	Kind Kind `json:"kind"`
	// Scope is the app of a block, or empty for all apps. For a logout it names
	// the issuer and the origin of its keys.
	Scope string `json:"scope,omitempty"`
	Name  string `json:"name"`
}

// Entry is one block or logout. Its JSON is what is stored, so a change to that needs a new version.
type Entry struct {
	Key
	// At is when the block was set or lifted, or the logout token was issued, in milliseconds since 1970.
	At int64 `json:"at"`
	// Until is when the entry ends, or zero for never.
	Until  int64 `json:"until,omitzero"`
	Lifted bool  `json:"lifted,omitzero"`
}

// ForLogout returns the entries for a logout token. One with a sid leaves the user's other sessions alone.
func ForLogout(scope, subject, session string, issued time.Time, lasts time.Duration) []Entry {
	entry := func(kind Kind, name string) Entry {
		return Entry{Key: Key{kind, scope, name}, At: issued.UnixMilli(), Until: issued.Add(lasts).UnixMilli()}
	}
	switch {
	case session == "":
		return []Entry{entry(UserLogout, subject)}
	case subject == "":
		return []Entry{entry(SessionLogout, session)}
	default:
		return []Entry{entry(SessionLogout, session), entry(SessionlessLogout, subject)}
	}
}

// Check returns an error unless the entry may be in a list.
func (e Entry) Check() error {
	switch {
	case e.Kind != Block && e.Kind != UserLogout && e.Kind != SessionLogout && e.Kind != SessionlessLogout:
		return fmt.Errorf("the kind %.40q is unknown", e.Kind)
	case e.Name == "" || len(e.Name) > MaxName || len(e.Scope) > MaxName || !utf8.ValidString(e.Name) || !utf8.ValidString(e.Scope):
		return fmt.Errorf("a subject, session or app must be text of 1 to %d bytes", MaxName)
	case e.At <= 0 || e.Until < 0 || e.Kind != Block && (e.Until == 0 || e.Lifted):
		return errors.New("its times are missing or impossible")
	}
	return nil
}

// InForce reports whether the entry refuses anybody at that time.
func (e Entry) InForce(now time.Time) bool {
	return !e.Lifted && (e.Until == 0 || now.UnixMilli() < e.Until)
}

// KeptUntil is when a list or a store may drop the entry, in milliseconds since 1970.
func (e Entry) KeptUntil() int64 {
	switch {
	case e.Kind != Block:
		return e.Until
	case e.Lifted:
		return e.At + remembered.Milliseconds()
	case e.Until == 0:
		return math.MaxInt64
	}
	return e.Until + remembered.Milliseconds()
}

// replaces orders the versions of an entry in the same way on every replica:
// the later one wins, and of two at the same time the one that refuses longer.
func (e Entry) replaces(old Entry) bool {
	switch {
	case e.At != old.At:
		return e.At > old.At
	case e.Lifted != old.Lifted:
		return old.Lifted
	}
	return e.KeptUntil() > old.KeptUntil()
}
