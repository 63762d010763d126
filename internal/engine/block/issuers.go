package block

import (
	"fmt"
	"maps"
	"sync"
	"time"
)

// maxIssuers is how many issuers of one owner may have logouts at a time.
const maxIssuers = 16

// Issuers bounds how many issuers an owner brings to a [List]. Each issuer has a share
// of the list, so an owner who could name any number of them could fill it.
// It is safe for concurrent use, and the zero value is ready.
type Issuers struct {
	mu    sync.Mutex
	until map[string]map[string]time.Time // by owner, and then by scope
}

// Admit notes that the owner has a logout within the scope that lasts so long from
// now, or returns an error that wraps [ErrFull].
func (i *Issuers) Admit(owner, scope string, now time.Time, lasts time.Duration) error {
	i.mu.Lock()
	defer i.mu.Unlock()
	if i.until == nil {
		i.until = map[string]map[string]time.Time{}
	}
	if i.until[owner] == nil {
		i.until[owner] = map[string]time.Time{}
	}
	scopes := i.until[owner]
	maps.DeleteFunc(scopes, func(_ string, until time.Time) bool { return !now.Before(until) })
	if _, known := scopes[scope]; !known && len(scopes) >= maxIssuers {
		return fmt.Errorf("%w: %s has logouts of %d other issuers", ErrFull, owner, maxIssuers)
	}
	if until := now.Add(lasts); until.After(scopes[scope]) {
		scopes[scope] = until
	}
	return nil
}
