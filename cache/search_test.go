package cache_test

import (
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/authzen-pep/authzen-pep/authzen"
	"github.com/authzen-pep/authzen-pep/cache"
)

const one, two = `{"type":"document","id":"1"}`, `{"type":"document","id":"2"}`

func page(results ...string) authzen.Page { return authzen.Page{Results: results} }

func (w world) expectSearch(policy cache.Policy, target authzen.Target, status cache.Status, wantErr error, want ...string) {
	w.Helper()
	got, gotStatus, err := w.Search(w.Context(), authzen.Call{}, policy, authzen.Query{For: target, Question: q})
	if !slices.Equal(got, want) || gotStatus != status || !errors.Is(err, wantErr) {
		w.Fatalf("got %d results as a %s with error %v, want %d as a %s with %v", len(got), gotStatus, err, len(want), status, wantErr)
	}
}

func TestASearchIsCachedLikeADecision(t *testing.T) {
	inWorld(t, 10, func(w world) {
		w.ask(usual, q)
		w.pdp.finds(nil, page(one), page(two))
		w.expectSearch(resilient, authzen.Resources, cache.Miss, nil, one, two)
		w.expectSearch(resilient, authzen.Resources, cache.Hit, nil, one, two)
		w.expectSearch(resilient, authzen.Subjects, cache.Miss, nil, one, two)
		w.expectSearch(cache.Policy{}, authzen.Resources, cache.None, nil, one, two)

		time.Sleep(resilient.TTL)
		w.pdp.finds(errDown, page(one))
		w.expectSearch(usual, authzen.Resources, cache.Miss, errDown)
		w.expectSearch(resilient, authzen.Resources, cache.Stale, nil, one, two)

		w.pdp.finds(nil, page())
		w.expectSearch(usual, authzen.Resources, cache.Miss, nil)
		w.expectSearch(usual, authzen.Resources, cache.Hit, nil)
		time.Sleep(usual.DenyTTL)
		w.expectSearch(usual, authzen.Resources, cache.Miss, nil)
	})
}

func TestAHotSearchIsRefreshed(t *testing.T) {
	inWorld(t, 10, func(w world) {
		w.pdp.finds(nil, page(one))
		w.expectSearch(usual, authzen.Resources, cache.Miss, nil, one)
		for range 40 {
			time.Sleep(time.Second)
			w.expectSearch(usual, authzen.Resources, cache.Hit, nil, one)
		}
		w.expectCalls(2)
	})
}

func TestASearchIsAsFreshAsItsLeastFreshPage(t *testing.T) {
	inWorld(t, 10, func(w world) {
		w.pdp.finds(nil, authzen.Page{Freshness: oneTime.Freshness}, page(one))
		w.expectSearch(usual, authzen.Resources, cache.Miss, nil, one)
		w.pdp.finds(nil, authzen.Page{Freshness: expiring(time.Hour).Freshness}, authzen.Page{Freshness: expiring(time.Second).Freshness}, page(one))
		w.expectSearch(usual, authzen.Resources, cache.Miss, nil, one)
		w.expectSearch(usual, authzen.Resources, cache.Hit, nil, one)
		time.Sleep(time.Second)
		w.expectSearch(usual, authzen.Resources, cache.Miss, nil, one)
	})
}

func TestTooManyResultsIsAnErrorNotACutOrAStaleList(t *testing.T) {
	thousand := slices.Repeat([]string{one}, 1000)
	for _, excess := range [][]authzen.Page{{page(thousand...), page(two)}, {page(largeContext(3 << 20)), page(largeContext(2 << 20))}} {
		inWorld(t, 10, func(w world) {
			w.pdp.finds(nil, page(thousand...))
			w.expectSearch(resilient, authzen.Resources, cache.Miss, nil, thousand...)
			time.Sleep(resilient.TTL)
			w.pdp.finds(nil, excess...)
			w.expectSearch(resilient, authzen.Resources, cache.Miss, cache.ErrTooManyResults)
			w.expectSearch(cache.Policy{}, authzen.Resources, cache.None, cache.ErrTooManyResults)
			w.expectEntries(0)
		})
	}
}

func TestAPurgeDropsTheSearchesThatItMayAffect(t *testing.T) {
	bob, other := &cache.Ref{Type: "user", ID: "bob"}, &cache.Ref{Type: "folder", ID: "9"}
	for _, test := range []struct {
		selector                     cache.Selector
		subjects, resources, actions cache.Status
	}{
		{cache.Selector{Subject: alice}, cache.Miss, cache.Miss, cache.Miss},
		{cache.Selector{Resource: document}, cache.Miss, cache.Miss, cache.Miss},
		{cache.Selector{Subject: bob}, cache.Miss, cache.Hit, cache.Hit},
		{cache.Selector{Resource: other}, cache.Hit, cache.Miss, cache.Hit},
		{cache.Selector{Subject: bob, Resource: other}, cache.Hit, cache.Hit, cache.Hit},
	} {
		inWorld(t, 10, func(w world) {
			w.pdp.finds(nil, page(one))
			for _, target := range []authzen.Target{authzen.Subjects, authzen.Resources, authzen.Actions} {
				w.expectSearch(usual, target, cache.Miss, nil, one)
			}
			w.Purge(test.selector)
			w.expectSearch(usual, authzen.Subjects, test.subjects, nil, one)
			w.expectSearch(usual, authzen.Resources, test.resources, nil, one)
			w.expectSearch(usual, authzen.Actions, test.actions, nil, one)
		})
	}
}
