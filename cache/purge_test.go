package cache_test

import (
	"testing"
	"time"

	"github.com/authzen-pep/authzen-pep/authzen"
	"github.com/authzen-pep/authzen-pep/cache"
)

var (
	alice    = &cache.Ref{Type: "user", ID: "alice"}
	document = &cache.Ref{Type: "document", ID: "1"}
)

func TestPurgeSelects(t *testing.T) {
	questions := []authzen.Question{
		question("alice", "1"), question("alice", "2"), question("bob", "1"),
		`{"subject":{"type":"service","id":"alice"},"resource":{"type":"document","id":42},"context":{}}`,
		`{"subject":{"type":"user","id":"o\"é","properties":{"id":"alice"}},"resource":{"type":"user","id":"alice"},"context":{"subject":1}}`,
	}
	for name, test := range map[string]struct {
		selector cache.Selector
		gone     string
	}{
		"all":            {cache.Selector{}, "xxxxx"},
		"subject":        {cache.Selector{Subject: alice}, "xx..."},
		"resource":       {cache.Selector{Resource: document}, "x.x.."},
		"both":           {cache.Selector{Subject: alice, Resource: document}, "x...."},
		"numeric id":     {cache.Selector{Resource: &cache.Ref{Type: "document", ID: "42"}}, "...x."},
		"escaped id":     {cache.Selector{Subject: &cache.Ref{Type: "user", ID: `o"é`}}, "....x"},
		"nobody":         {cache.Selector{Subject: &cache.Ref{Type: "user", ID: "carol"}}, "....."},
		"an empty name":  {cache.Selector{Subject: &cache.Ref{}}, "....."},
		"the other role": {cache.Selector{Resource: alice}, "....x"},
	} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, 100_000, func(w world) {
				w.Evaluate(w.Context(), authzen.Call{}, usual, questions)
				purged, missed, gone := w.Purge(test.selector), 0, []byte(".....")
				for i, result := range w.Evaluate(w.Context(), authzen.Call{}, usual, questions) {
					if result.Status == cache.Miss {
						gone[i] = 'x'
						missed++
					}
				}
				if string(gone) != test.gone || purged != missed || w.Stats().Purged != uint64(missed) {
					t.Errorf("purged %d and lost %s, want %s", purged, gone, test.gone)
				}
			})
		})
	}
}

func TestACallFromBeforeAPurgeIsNeitherJoinedNorStored(t *testing.T) {
	for _, selector := range []cache.Selector{{}, {Subject: alice}, {Resource: document}} {
		inWorld(t, 10, func(w world) {
			w.pdp.says(permit, time.Second)
			before := w.start(w.Context(), usual, q)
			w.Purge(selector)
			w.pdp.says(denial, 2*time.Second)
			after := w.start(w.Context(), usual, q)
			w.expect(<-before, permit, cache.Miss)
			w.expectEntries(0)
			w.expect(w.ask(usual, q), denial, cache.Miss)
			w.expect(<-after, denial, cache.Miss)
			w.expectCalls(2)
		})
	}
}

func TestAPurgeLeavesOtherCallsAlone(t *testing.T) {
	inWorld(t, 10, func(w world) {
		w.pdp.says(permit, time.Second)
		bobs := w.start(w.Context(), usual, question("bob", "1"))
		w.Purge(cache.Selector{Subject: alice})
		<-bobs
		w.expectEntries(1)
	})
}

func TestARefreshDoesNotUndoAPurge(t *testing.T) {
	inWorld(t, 10, func(w world) {
		w.ask(usual, q)
		w.ask(usual, q)
		time.Sleep(25 * time.Second)
		w.pdp.says(permit, time.Second)
		w.ask(usual, q)
		w.expectCalls(2)
		w.Purge(cache.Selector{Subject: alice})
		time.Sleep(time.Second)
		w.expectEntries(0)
	})
}

func TestAPurgeEndsTheFallbackOfAWaitingCaller(t *testing.T) {
	inWorld(t, 10, func(w world) {
		w.ask(resilient, q)
		time.Sleep(resilient.TTL)
		w.pdp.says(down, time.Second)
		waiting := w.start(w.Context(), resilient, q)
		w.Purge(cache.Selector{Subject: alice})
		w.expect(<-waiting, down, cache.Miss)
	})
}
