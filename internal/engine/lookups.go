package engine

import (
	"context"
	"errors"
	"fmt"

	"github.com/authzen-pep/authzen-pep/internal/engine/lookup"
	"github.com/authzen-pep/authzen-pep/mapping"
	"github.com/authzen-pep/authzen-pep/pep"
)

// errLookupDue ends an expression that reads a reply which is not in memory. No
// expression waits, because a wait frees the parsed request that it is reading.
var errLookupDue = &pep.Refusal{Code: pep.LookupUnavailable, Detail: lookupFailed, Cause: errors.New("the lookup has not been made")}

// maxWaits is more than the lookups of a request's rules, unless one makes another call each time that it is read.
const maxWaits = 64

const lookupFailed = "A service that tells what this request is about did not answer. Try again."

// LookedUp is a lookup that a check has read.
type LookedUp struct {
	Call  *mapping.Lookup
	Reply any
	// Given says that the reply is one of [Trial.Replies].
	Given bool

	key lookup.Key
}

// lookups holds the replies of one attempt, so that all its expressions read the same ones.
type lookups struct {
	read []LookedUp
	// due is the first call whose reply was missing. CEL reads on past an error, into
	// parts of an expression that this reply may rule out.
	due *LookedUp
}

// applyWithLookups is [Check.apply] for a rule that reads lookups. Whenever that
// needs a reply which is not in memory, it waits for the reply and starts again.
func (c *Check) applyWithLookups(ctx context.Context) (pep.Code, error) {
	match, all := c.match, &lookups{}
	c.lookups = all
	match.LookUp = replier{all, c.options.Lookups, c.app.Name, c.trial, c.meter}.reply
	defer func() { match.LookUp = nil }() // What is read later has been read by then.
	for range maxWaits {
		all.due = nil
		code, err := c.apply(ctx)
		if !errors.Is(err, errLookupDue) {
			return code, err
		}
		if err := c.fetch(ctx, all.due); err != nil {
			return "", err
		}
	}
	return "", errLookupDue
}

func (c *Check) fetch(ctx context.Context, due *LookedUp) error {
	call := due.Call
	if c.app.URLs != nil {
		if err := c.app.URLs.CheckURL(call.URL); err != nil {
			cause := fmt.Errorf("lookup %q: a value might lead out of the URLs that the platform allows", call.Name)
			return &pep.Refusal{Code: pep.MappingError, Detail: "The request has a value that its rule cannot look up.", Cause: cause}
		}
	}
	reply, err := c.options.Lookups.Fetch(ctx, c.app.Name, call, due.key, c.pdpCall())
	if err != nil {
		return &pep.Refusal{Code: pep.LookupUnavailable, Detail: lookupFailed, Cause: fmt.Errorf("lookup %q: %w", call.Name, err)}
	}
	c.lookups.add(c.meter, call, due.key, reply)
	return nil
}

// add keeps a reply, and tells the meter that each wait from now on holds it.
func (l *lookups) add(m *meter, call *mapping.Lookup, key lookup.Key, reply lookup.Reply) {
	l.read = append(l.read, LookedUp{Call: call, Reply: reply.Value, key: key})
	m.kept += reply.Size + len(call.Body)
}

func (l *lookups) find(key lookup.Key) (reply any, found bool) {
	for _, known := range l.read {
		if known.key == key {
			return known.Reply, true
		}
	}
	return nil, false
}

// unchanged returns the [mapping.Match.LookUp] for a later part of an upload, which
// may read only the replies that its request was judged by. l may be nil.
func (l *lookups) unchanged(app string) func(*mapping.Lookup) (any, error) {
	if l == nil {
		return nil
	}
	return func(call *mapping.Lookup) (any, error) {
		if reply, found := l.find(lookup.KeyOf(app, call)); found {
			return reply, nil
		}
		return nil, errChanged
	}
}

// replier answers lookups from memory. It holds no [Check], which can then stay off the heap.
type replier struct {
	*lookups
	client *lookup.Client
	app    string
	trial  *Trial
	meter  *meter
}

func (r replier) reply(call *mapping.Lookup) (any, error) {
	key := lookup.KeyOf(r.app, call)
	if r.trial != nil {
		if reply, given := r.trial.Replies[call.Name]; given {
			r.read = append(r.read, LookedUp{Call: call, Reply: reply, Given: true, key: key})
			return reply, nil
		}
	}
	if reply, found := r.find(key); found {
		return reply, nil
	}
	if reply, cached := r.client.Cached(key); cached {
		r.add(r.meter, call, key, reply)
		return reply.Value, nil
	}
	if r.due == nil {
		r.due = &LookedUp{Call: call, key: key}
	}
	return nil, errLookupDue
}

// all returns the lookups that have been read, in order. l may be nil.
func (l *lookups) all() []LookedUp {
	if l == nil {
		return nil
	}
	return l.read
}
