package purge

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/google/go-cmp/cmp"

	"github.com/authzen-pep/authzen-pep/authzen"
	"github.com/authzen-pep/authzen-pep/cache"
	"github.com/authzen-pep/authzen-pep/internal/lib/panics"
)

type permitAll struct{}

func (permitAll) Evaluate(_ context.Context, _ authzen.Call, questions []authzen.Question) []authzen.Answer {
	return slices.Repeat([]authzen.Answer{{Decision: true}}, len(questions))
}

func newCache(t *testing.T) *cache.Cache {
	t.Helper()
	c := cache.New(permitAll{}, nil, 100)
	t.Cleanup(c.Close)
	return c
}

// fill caches one decision for each of alice and bob.
func fill(t *testing.T, c *cache.Cache) {
	t.Helper()
	for _, name := range []string{"alice", "bob"} {
		question := authzen.Question(fmt.Sprintf(`{"subject":{"type":"user","id":%q},"context":{}}`, name))
		c.Evaluate(t.Context(), authzen.Call{}, cache.Policy{TTL: time.Hour}, []authzen.Question{question})
	}
}

func user(id string) cache.Selector { return cache.Selector{Subject: &cache.Ref{Type: "user", ID: id}} }

func TestWithoutValkey(t *testing.T) {
	c := newCache(t)
	p, err := New(c, nil, nil, nil)
	if err != nil {
		t.Fatal(err)
	}
	defer p.Close()
	fill(t, c)
	if purged, replicas, err := p.Purge(t.Context(), user("alice"), 0); purged != 1 || replicas != 1 || err != nil {
		t.Errorf("got %d, %d, %v", purged, replicas, err)
	}
	if p.PurgeSoon(user("bob")); c.Stats().Entries != 0 {
		t.Error("PurgeSoon left its entry")
	}
}

func TestWhileValkeyIsDownAPurgeIsLocalAndAnError(t *testing.T) {
	c := newCache(t)
	socket := filepath.Join(t.TempDir(), "none")
	p, err := New(c, func() string { return "unix://" + socket }, nil, nil)
	if err != nil {
		t.Fatal(err)
	}
	defer p.Close()
	fill(t, c)
	purged, replicas, err := p.Purge(t.Context(), user("alice"), 0)
	if purged != 1 || replicas != 1 || err == nil || !strings.Contains(err.Error(), socket) || p.Subscribed() {
		t.Errorf("got %d, %d, %v", purged, replicas, err)
	}
}

func TestABadURLIsAnErrorThatHidesThePassword(t *testing.T) {
	for _, url := range []string{"valkey://:hunter2%zz@127.0.0.1", "hunter2://127.0.0.1", "valkey://:hunter2@127.0.0.1/x", ""} {
		if _, err := New(newCache(t), func() string { return url }, nil, nil); err == nil || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%q: got %v", url, err)
		}
	}
}

func TestACAWithAPlainURLIsAnError(t *testing.T) {
	url := "unix://" + filepath.Join(t.TempDir(), "none")
	if _, err := New(newCache(t), func() string { return url }, &tls.Config{}, nil); err == nil || !strings.Contains(err.Error(), "valkeys://") {
		t.Errorf("got %v", err)
	}
}

var quiet = slog.New(slog.DiscardHandler)

func TestAPanicWhileSubscribingFailsAPurgeAndIsRetried(t *testing.T) {
	socket := filepath.Join(t.TempDir(), "none")
	var calls atomic.Int64
	var mended atomic.Bool
	p, err := New(newCache(t), func() string {
		if calls.Add(1) > 1 && !mended.Load() { // New makes the first call.
			panic("boom")
		}
		return "unix://" + socket
	}, nil, quiet)
	if err != nil {
		t.Fatal(err)
	}
	defer p.Close()
	if _, _, err := p.Purge(t.Context(), user("alice"), 0); !errors.Is(err, panics.ErrPanic) {
		t.Errorf("during the panics: %v", err)
	}
	mended.Store(true)
	_, _, _ = p.Purge(t.Context(), user("alice"), 0) // It may meet a last panic.
	if _, _, err := p.Purge(t.Context(), user("alice"), 0); err == nil || !strings.Contains(err.Error(), socket) {
		t.Errorf("afterwards: %v", err)
	}
}

func TestTheQueueIsBoundedAndLosesNoPurge(t *testing.T) {
	p := &Purger{}
	for range 2 {
		for i := range maxQueued {
			p.enqueue(user(strconv.Itoa(i)))
		}
	}
	if len(p.queue) != maxQueued {
		t.Errorf("%d purges wait, want %d", len(p.queue), maxQueued)
	}
	p.enqueue(user("alice"))
	p.enqueue(user("bob"))
	if diff := cmp.Diff([]cache.Selector{{}}, p.queue); diff != "" {
		t.Error(diff)
	}
}

// Replicas of two versions meet in every rollout.
func TestTheWireIsPinned(t *testing.T) {
	const text = `{"selector":{"subject":{"type":"user","id":"alice"}},"from":"A","confirm":"B"}`
	want := message{Selector: user("alice"), From: "A", Confirm: "B"}
	if got, err := json.Marshal(want); err != nil || string(got) != text {
		t.Errorf("wrote %s, %v", got, err)
	}
	if diff := cmp.Diff(want, decode(text)); diff != "" {
		t.Error(diff)
	}
	if diff := cmp.Diff(message{}, decode(`{"selector":{"subject":{"type":"user","id":["alice"]}}}`)); diff != "" {
		t.Errorf("what is not understood must purge all: %s", diff)
	}
}

func FuzzDecode(f *testing.F) {
	for _, seed := range []string{"", "{}", "null", `{"selector":{"resource":{"type":"a","id":"\u0000"}},"from":"A"}`, `{"selector":{"subject":7}}`} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		m := decode(text)
		again, err := json.Marshal(m)
		if err != nil || !cmp.Equal(m, decode(string(again))) {
			t.Errorf("%q reads as %+v, which is written as %q (%v)", text, m, again, err)
		}
	})
}
