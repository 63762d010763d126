package store

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/authzen-pep/authzen-pep/authzen"
)

// sharing says which of other callers' flights a want may join. It narrows each
// time that a joined flight turns out to be of no use, so a want has at most
// three tries.
type sharing uint8

const (
	shareAll    sharing = iota
	shareSingle         // only a flight that travels alone
	shareNone
)

// smallBatch is as many questions as one HTTP call carries. A larger batch takes
// several, and only a caller with as much to ask is made to wait for them.
const smallBatch = 50

// A want is one caller's need for one item.
type want struct {
	Item
	reply   *Reply
	sharing sharing
	flight  *flight       // what it waits for, if anything
	joined  time.Duration // when it began to
}

// Fetch gets a reply for each item, from a flight that is under way or from one
// new call for all the rest. Where the PDP is unavailable, it falls back on what
// policy allows. items holds decisions, or one search.
func (s *Store) Fetch(ctx context.Context, call authzen.Call, policy Policy, items []Item) []Reply {
	if len(items) == 0 {
		return nil
	}
	if err := ended(ctx); err != nil {
		return slices.Repeat([]Reply{failure(err)}, len(items))
	}
	replies := make([]Reply, len(items))
	wants := make([]want, len(items))
	for i, item := range items {
		wants[i] = want{Item: item, reply: &replies[i]}
	}
	for len(wants) > 0 {
		own := &trip{call: call, policy: policy, size: len(wants)}
		for i := range wants {
			s.book(&wants[i], own)
		}
		s.depart(own)
		wants = await(ctx, wants, own)
	}
	for i, reply := range replies {
		if unavailable(reply.Err) {
			replies[i] = s.fallback(items[i].Key, policy, reply)
		}
	}
	return replies
}

// Refresh asks for items again in the background, unless the PDP is busy.
func (s *Store) Refresh(call authzen.Call, policy Policy, items []Item) {
	if len(items) == 0 {
		return
	}
	t := &trip{call: call, policy: policy, size: len(items)}
	for _, item := range items {
		shard, topic := s.shard(item.Key), item.topic()
		shard.mu.Lock()
		if shard.lanes[item.Key] == nil {
			if _, err := s.board(shard, t, item, topic, maxRefreshing); err == nil {
				s.refreshes.Add(1)
			}
		}
		shard.mu.Unlock()
	}
	s.depart(t)
}

// book gives the want either its reply or a flight to wait for.
func (s *Store) book(w *want, own *trip) {
	shard, topic := s.shard(w.Key), w.topic()
	shard.mu.Lock()
	defer shard.mu.Unlock()
	w.flight, w.joined = nil, s.now()
	if e, found := shard.lru.Peek(w.Key); found && w.joined-e.asked < e.life(own.policy) {
		*w.reply = e.reply(s.epoch, Fresh)
		return
	}
	if l := shard.lanes[w.Key]; l != nil && l.newest != nil && w.mayJoin(l.newest.trip, own) {
		w.flight = l.newest
		return
	}
	var err error
	if w.flight, err = s.board(shard, own, w.Item, topic, maxCalls); err != nil {
		*w.reply = failure(err)
	}
}

func (w *want) mayJoin(t, own *trip) bool {
	if t == own {
		return true
	}
	young := w.joined-t.asked < max(own.policy.TTL, own.policy.DenyTTL)
	quick := t.size <= max(own.size, smallBatch)
	return young && (w.sharing == shareAll && quick || w.sharing == shareSingle && t.size == 1)
}

// await gives the wants their replies, and returns those that must try again.
func await(ctx context.Context, wants []want, own *trip) (again []want) {
	for _, w := range wants {
		switch {
		case w.flight == nil:
		case w.flight.trip.wait(ctx) && w.accept(own):
			*w.reply = w.flight.reply
		case ctx.Err() != nil:
			*w.reply = failure(fmt.Errorf("waiting for the PDP: %w", ctx.Err()))
		default:
			again = append(again, w)
		}
	}
	return again
}

// wait reports whether the trip is done, preferring that to the end of ctx.
func (t *trip) wait(ctx context.Context) bool {
	select {
	case <-t.done:
		return true
	case <-ctx.Done():
	}
	select {
	case <-t.done:
		return true
	default:
		return false
	}
}

// accept reports whether the reply of the want's flight will do. Another
// caller's flight serves only as its entry would have, and its failure counts
// only if no other question could have caused it.
func (w *want) accept(own *trip) bool {
	t, reply := w.flight.trip, w.flight.reply
	switch {
	case t == own:
		return true
	case reply.Err != nil:
		w.sharing = shareSingle
		return len(t.flights) == 1
	case reply.reusable() && w.joined-t.asked < own.policy.life(reply.Decision):
		return true
	default:
		w.sharing = shareNone
		return false
	}
}
