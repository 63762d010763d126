// Package lookup makes the calls of the rules' lookups, and caches their replies.
package lookup

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/authzen-pep/authzen-pep/authzen"
	"github.com/authzen-pep/authzen-pep/internal/lib/limit"
	"github.com/authzen-pep/authzen-pep/internal/lib/memo"
	"github.com/authzen-pep/authzen-pep/mapping"
)

const (
	// The replies of all apps may hold these many bytes. Ids that do not exist cost
	// nothing to invent, so their replies have a store where they push out no others.
	foundBytes, missingBytes = 32 << 20, 2 << 20
	// maxCalls is how many calls may be under way to all services together.
	maxCalls = 512
)

// Reply is what a service has answered.
type Reply struct {
	// Value is the JSON of the reply, or nil for a 404. It must not be changed.
	Value any
	// Size is about the memory that the value holds.
	Size int
}

// Key stands for all that may bear on a call's reply.
type Key [sha256.Size]byte

// KeyOf returns the key of a call that an app's rule makes. Apps share no replies.
func KeyOf(app string, call *mapping.Lookup) Key {
	text := make([]byte, 0, 512)
	add := func(parts ...string) {
		for _, part := range parts {
			text = append(binary.AppendUvarint(text, uint64(len(part))), part...)
		}
	}
	add(app, call.Method, call.URL, call.Body, call.CAFile)
	text = binary.AppendVarint(text, int64(call.TTL))
	for _, header := range call.Headers {
		add(header.Name, header.Value)
	}
	return sha256.Sum256(text)
}

// Observer is told of each call. The outcome is ok, not_found, timeout or error.
type Observer func(app, name, outcome string, took time.Duration)

// Client is safe for concurrent use. It outlives the reloads of the rules.
type Client struct {
	logger         *slog.Logger
	observe        Observer
	found, missing *memo.Store[Reply]
	calls          *limit.Limiter
	// purges counts the purges. It is part of each stored key, so that a call which
	// began before a purge can neither be joined nor be read from the cache after it.
	purges atomic.Uint64
	// unshared numbers the calls that may not be merged.
	unshared atomic.Uint64

	mu       sync.Mutex // It guards services.
	services map[serviceKey]*service
}

// New returns a client, which must be closed once it has made a call. Both arguments may be nil.
func New(logger *slog.Logger, observe Observer) *Client {
	if observe == nil {
		observe = func(string, string, string, time.Duration) {}
	}
	return &Client{
		logger: cmp.Or(logger, slog.Default()), observe: observe,
		found: memo.NewStore[Reply](foundBytes, foundBytes/maxMemory/2), missing: memo.NewStore[Reply](missingBytes, 8),
		calls: limit.New(maxCalls), services: map[serviceKey]*service{},
	}
}

// Cached returns a reply that is within its life. It never waits.
func (c *Client) Cached(key Key) (Reply, bool) {
	return c.cached(memo.Key{Owner: c.purges.Load(), Sum: key})
}

func (c *Client) cached(key memo.Key) (Reply, bool) {
	now := time.Now()
	if reply, found := c.found.Get(key, now); found {
		return reply, true
	}
	return c.missing.Get(key, now)
}

// Fetch makes the call, whose [KeyOf] is sum, or joins an equal one that is under way.
// It returns when ctx ends, and the call then goes on for the benefit of the next request.
func (c *Client) Fetch(ctx context.Context, app string, call *mapping.Lookup, sum Key, trace authzen.Call) (Reply, error) {
	s, err := c.serviceFor(app, call)
	if err != nil {
		return Reply{}, err
	}
	key := memo.Key{Owner: c.purges.Load(), Sum: sum}
	if call.TTL <= 0 { // The reply to a call that began before the request did would be too old.
		key.Owner = c.unshared.Add(1)
	}
	owner, header := limit.OwnerOf(ctx), headerOf(call, trace)
	reply, err := s.calls.Do(ctx, key, func() (Reply, bool, error) {
		if reply, found := c.cached(key); found { // Another call has ended since the request looked.
			return reply, true, nil
		}
		if err := c.calls.Take(owner, 1); err != nil {
			return Reply{}, false, err
		}
		defer c.calls.Return(owner, 1)
		asked := time.Now()
		reply, err := s.ask(call, header)
		c.observe(app, call.Name, outcomeOf(reply, err), time.Since(asked))
		if err == nil {
			c.storeFor(reply).Put(key, reply, reply.Size, asked.Add(call.TTL))
		}
		return reply, reply.Value != nil, err
	})
	if errors.Is(err, context.DeadlineExceeded) {
		return reply, fmt.Errorf("%s did not answer in time: %w", s.origin, err)
	}
	if err != nil {
		return reply, fmt.Errorf("%s: %w", s.origin, err)
	}
	return reply, nil
}

func (c *Client) storeFor(reply Reply) *memo.Store[Reply] {
	if reply.Value == nil {
		return c.missing
	}
	return c.found
}

func outcomeOf(reply Reply, err error) string {
	switch {
	case errors.Is(err, context.DeadlineExceeded):
		return "timeout"
	case err != nil:
		return "error"
	case reply.Value == nil:
		return "not_found"
	}
	return "ok"
}

// Purge drops every reply, since it cannot be told whom or what one is about. It returns their number.
func (c *Client) Purge() int {
	c.purges.Add(1)
	return c.found.Clear() + c.missing.Clear()
}
