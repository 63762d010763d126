package store

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"runtime/debug"
	"slices"
	"time"

	"github.com/authzen-pep/authzen-pep/authzen"
)

const (
	// maxCalls bounds the calls under way, which may outlive their callers.
	// Refreshes start only while fewer than maxRefreshing are.
	maxCalls      = 1024
	maxRefreshing = 256
	// callTimeout is a backstop for a PDP client that has no timeout of its own.
	callTimeout = time.Minute
)

var errClosed = fmt.Errorf("the cache is closed: %w", context.Canceled)

// A trip is one call to the PDP. It belongs to no caller, so none can cancel it.
type trip struct {
	call    authzen.Call
	policy  Policy
	asked   time.Duration
	size    int // the most flights that may board; one can spoil or delay all
	flights []*flight
	done    chan struct{} // closed when every flight has its reply
}

// A flight is one item on a trip.
type flight struct {
	Item
	trip   *trip
	lane   *lane
	number int // in its lane, from 1
	reply  Reply
}

// A lane orders the flights for one key, and lasts while any is under way.
type lane struct {
	topic    Topic
	newest   *flight // nil once it has landed
	started  int
	flying   int
	answered int // the highest number that the PDP has answered
}

// reserve counts a trip as under way, unless limit trips are. It must then be run.
func (s *Store) reserve(t *trip, limit int) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case s.ctx.Err() != nil:
		return errClosed
	case s.calls >= limit:
		return ErrOverloaded
	}
	s.calls++
	s.workers.Add(1)
	t.asked, t.done = s.now(), make(chan struct{})
	return nil
}

// board puts an item on a trip, reserving the trip for its first. The caller
// holds the shard's lock.
func (s *Store) board(shard *shard, t *trip, item Item, topic Topic, limit int) (*flight, error) {
	if len(t.flights) == 0 {
		if err := s.reserve(t, limit); err != nil {
			return nil, err
		}
	}
	l := shard.lanes[item.Key]
	if l == nil {
		l = &lane{topic: topic}
		shard.lanes[item.Key] = l
	}
	l.started++
	l.flying++
	l.newest = &flight{Item: item, trip: t, lane: l, number: l.started}
	t.flights = append(t.flights, l.newest)
	return l.newest, nil
}

// depart runs the trip in the background, if anything boarded it.
func (s *Store) depart(t *trip) {
	if len(t.flights) == 0 {
		return
	}
	go func() {
		defer s.workers.Done()
		growStack(0)
		for i, reply := range s.ask(t) {
			t.flights[i].reply = reply
			s.land(t.flights[i])
		}
		s.mu.Lock()
		s.calls--
		s.mu.Unlock()
		close(t.done)
	}()
}

// growStack gives a new goroutine the stack that an HTTP call needs. Growing it
// step by step, deep in the call, takes a twentieth of a miss.
//
//go:noinline
func growStack(i int) byte {
	var room [10 << 10]byte
	return room[i]
}

// ask returns a reply for each flight. A search travels alone.
func (s *Store) ask(t *trip) (replies []Reply) {
	defer func() {
		// No caller's recover reaches this goroutine.
		if cause := recover(); cause != nil {
			cmp.Or(s.logger, slog.Default()).Error("panic while asking the PDP", "cause", cause, "stack", string(debug.Stack()))
			replies = slices.Repeat([]Reply{failure(errors.New("panic while asking the PDP"))}, len(t.flights))
		}
	}()
	ctx, cancel := context.WithTimeout(s.ctx, callTimeout)
	defer cancel()
	if query := t.flights[0].Query; query.For != "" {
		return []Reply{s.pdp.Search(ctx, t.call, query)}
	}
	questions := make([]authzen.Question, len(t.flights))
	for i, f := range t.flights {
		questions[i] = f.Query.Question
	}
	replies = make([]Reply, len(questions))
	for i, answer := range s.pdp.Evaluate(ctx, t.call, questions) {
		replies[i].Answer = answer
	}
	return replies
}

// land ends a flight. Whatever the PDP said replaces the entry, even if it may
// not be kept itself, unless a purge or a later flight has overtaken it.
func (s *Store) land(f *flight) {
	e, keep := s.entryFor(f)
	shard, l := s.shard(f.Key), f.lane
	shard.mu.Lock()
	defer shard.mu.Unlock()
	if shard.lanes[f.Key] != l {
		return
	}
	if l.newest == f {
		l.newest = nil
	}
	if l.flying--; l.flying == 0 {
		delete(shard.lanes, f.Key)
	}
	if f.number < l.answered || f.reply.Err != nil && !refused(f.reply.Err) {
		return
	}
	l.answered = f.number
	if old, found := shard.lru.Peek(f.Key); found {
		if old.permit == e.permit {
			e.reach = max(e.reach, old.reach)
		}
		shard.lru.Remove(f.Key)
	}
	if keep && e.reach > 0 {
		s.add(shard, f.Key, e)
	}
}

// entryFor makes the entry for a flight's reply, if the PDP lets it be kept.
func (s *Store) entryFor(f *flight) (_ entry, keep bool) {
	if !f.reply.reusable() {
		return entry{}, false
	}
	e := entry{
		asked:   f.trip.asked,
		limit:   forever,
		reach:   f.trip.policy.reach(f.reply.Decision),
		topic:   f.lane.topic,
		payload: newPayload(f.reply),
		permit:  f.reply.Decision,
	}
	if !f.reply.Expires.IsZero() {
		// Expires may be a time of day, so it is compared with the clock of now.
		age := s.now() - e.asked
		e.limit = age + min(time.Until(f.reply.Expires), forever-age)
	}
	return e, true
}

// reusable reports whether the PDP lets the reply serve another request now.
func (r Reply) reusable() bool {
	return r.Err == nil && !r.NoStore && (r.Expires.IsZero() || time.Now().Before(r.Expires))
}
