//go:build extended

package purge

import (
	"context"
	"crypto/tls"
	"io"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/valkey-io/valkey-go"

	"github.com/authzen-pep/authzen-pep/cache"
	"github.com/authzen-pep/authzen-pep/e2e/rig"
)

func replica(t *testing.T, url string, config *tls.Config) *Purger {
	t.Helper()
	p, err := New(newCache(t), func() string { return url }, config, nil)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(p.Close)
	return p
}

// ready waits for the subscriptions, and then fills the caches.
func ready(t *testing.T, replicas ...*Purger) {
	t.Helper()
	for _, p := range replicas {
		rig.Eventually(t, "the subscription", p.Subscribed)
		fill(t, cacheOf(p))
	}
}

func expectEntries(t *testing.T, want int, replicas ...*Purger) {
	t.Helper()
	for i, p := range replicas {
		if got := cacheOf(p).Stats().Entries; got != want {
			t.Errorf("replica %d holds %d entries, want %d", i, got, want)
		}
	}
}

func expectPurge(t *testing.T, p *Purger, selector cache.Selector, wantPurged, wantReplicas int) {
	t.Helper()
	if purged, replicas, err := p.Purge(t.Context(), selector, 0); purged != wantPurged || replicas != wantReplicas || err != nil {
		t.Fatalf("purged %d on %d replicas (%v), want %d on %d", purged, replicas, err, wantPurged, wantReplicas)
	}
}

func TestAPurgeIsDoneEverywhereWhenItReturns(t *testing.T) {
	v := rig.StartValkey(t)
	a, b, c := replica(t, v.URL, v.TLS), replica(t, v.URL, v.TLS), replica(t, v.URL+"?protocol=2", v.TLS)
	elsewhere := replica(t, v.URL+"/1", v.TLS)
	ready(t, a, b, c, elsewhere)

	expectPurge(t, a, user("alice"), 1, 3)
	expectEntries(t, 1, a, b, c)
	expectPurge(t, c, cache.Selector{}, 1, 3)
	expectEntries(t, 0, a, b, c)
	expectEntries(t, 2, elsewhere)

	b.Close()
	expectPurge(t, a, user("alice"), 0, 2)
}

func TestQueuedPurgesGetOutEvenAtShutdown(t *testing.T) {
	v := rig.StartValkey(t)
	a, b := replica(t, v.URL, v.TLS), replica(t, v.URL, v.TLS)
	ready(t, a, b)
	a.PurgeSoon(user("alice"))
	expectEntries(t, 1, a)
	rig.Eventually(t, "the first purge", func() bool { return cacheOf(b).Stats().Entries == 1 })
	a.PurgeSoon(user("bob"))
	a.Close()
	rig.Eventually(t, "the last purge", func() bool { return cacheOf(b).Stats().Entries == 0 })
}

func TestWrongCredentialsAreNamedAndMayBeCorrected(t *testing.T) {
	v := rig.StartValkey(t)
	if _, _, err := replica(t, v.URL, nil).Purge(t.Context(), user("alice"), 0); err == nil || !strings.Contains(err.Error(), "certificate") {
		t.Errorf("without the CA: %v", err)
	}

	var url atomic.Pointer[string]
	url.Store(new(strings.Replace(v.URL, "@", "-old@", 1)))
	p, err := New(newCache(t), func() string { return *url.Load() }, v.TLS, nil)
	if err != nil {
		t.Fatal(err)
	}
	defer p.Close()
	if _, _, err := p.Purge(t.Context(), user("alice"), 0); err == nil || !strings.Contains(err.Error(), "WRONGPASS") {
		t.Errorf("with the wrong password: %v", err)
	}
	url.Store(&v.URL)
	ready(t, p)
	expectPurge(t, p, user("alice"), 1, 1)
}

func TestANewURLIsFollowedWhileTheOldOneStillWorks(t *testing.T) {
	v := rig.StartValkey(t)
	var url atomic.Pointer[string]
	url.Store(&v.URL)
	old, err := New(newCache(t), func() string { return *url.Load() }, v.TLS, nil)
	if err != nil {
		t.Fatal(err)
	}
	defer old.Close()
	young := replica(t, v.URL+"/1", v.TLS)
	ready(t, old, young)

	url.Store(new(v.URL + "/1"))
	rig.Eventually(t, "the move to empty the cache", func() bool { return cacheOf(old).Stats().Entries == 0 })
	ready(t, old)
	expectPurge(t, young, user("alice"), 1, 2)
	expectEntries(t, 1, old)
}

func TestAPurgeGetsOutThoughItsCallerHasLeft(t *testing.T) {
	v := rig.StartValkey(t)
	a, b := replica(t, v.URL, v.TLS), replica(t, v.URL, v.TLS)
	ready(t, a, b)
	gone, leave := context.WithCancel(t.Context())
	leave()
	if _, _, err := a.Purge(gone, user("alice"), 0); err != nil {
		t.Fatal(err)
	}
	rig.Eventually(t, "the purge", func() bool { return cacheOf(b).Stats().Entries == 1 })
}

func TestValkeyIsKilledAndRestarted(t *testing.T) {
	v := rig.StartValkey(t)
	a, b := replica(t, v.URL, v.TLS), replica(t, v.URL, v.TLS)
	ready(t, a, b)

	v.Kill()
	late := replica(t, v.URL, v.TLS)
	fill(t, cacheOf(late))
	if purged, _, err := a.Purge(t.Context(), user("alice"), 0); purged != 1 || err == nil {
		t.Errorf("while Valkey is down: purged %d, error %v", purged, err)
	}
	rig.Eventually(t, "the loss to be noticed", func() bool { return !a.Subscribed() && !b.Subscribed() })
	expectEntries(t, 2, b, late)

	v.Start(t)
	rig.Eventually(t, "the subscriptions", func() bool { return a.Subscribed() && b.Subscribed() && late.Subscribed() })
	expectEntries(t, 0, a, b, late)
	ready(t, a, b, late)
	expectPurge(t, b, user("bob"), 1, 3)
	expectEntries(t, 1, a, b, late)
}

func TestAPanicWhileReceivingEmptiesTheCache(t *testing.T) {
	v := rig.StartValkey(t)
	a, b := replica(t, v.URL, v.TLS), replica(t, v.URL, v.TLS)
	ready(t, a, b)
	active, err := b.awaitSubscription(t.Context())
	rig.Must(t, err)
	// A subscription without a function for its messages panics, and reports that as the active one would.
	broken := &subscription{id: "b", logger: quiet, panicked: active.panicked}
	broken.receive(valkey.PubSubMessage{Message: "{}"})
	rig.Eventually(t, "the cache to be emptied", func() bool { return cacheOf(b).Stats().Entries == 0 })
	ready(t, b)
	expectPurge(t, a, user("alice"), 1, 2)
}

func TestAPanicWhilePublishingPurgesEverything(t *testing.T) {
	v := rig.StartValkey(t)
	a, b := replica(t, v.URL, v.TLS), replica(t, v.URL, v.TLS)
	ready(t, a, b)
	active, err := a.awaitSubscription(t.Context())
	rig.Must(t, err)
	a.setSubscription(&subscription{}, nil) // It has no client, so publishing panics.
	a.PurgeSoon(user("alice"))
	rig.Eventually(t, "the panic", func() bool {
		a.mu.Lock()
		defer a.mu.Unlock()
		return len(a.queue) == 1 && a.queue[0] == cache.Selector{}
	})
	a.setSubscription(active, nil)
	rig.Eventually(t, "the purge of everything", func() bool { return cacheOf(b).Stats().Entries == 0 })
}

func TestAFrozenValkeyIsAnErrorNotAHang(t *testing.T) {
	t.Parallel()
	v := rig.StartValkey(t)
	p := replica(t, v.URL, v.TLS)
	ready(t, p)
	v.Signal(syscall.SIGSTOP)
	defer v.Signal(syscall.SIGCONT)
	if _, _, err := p.Purge(t.Context(), user("alice"), 0); err == nil {
		t.Error("the purge succeeded")
	}
}

func TestASilentLossIsNotCountedAndIsNoticed(t *testing.T) {
	t.Parallel()
	v := rig.StartValkey(t)
	wire := newRelay(t, v.Addr)
	near, far := replica(t, v.URL, v.TLS), replica(t, strings.Replace(v.URL, v.Addr, wire.addr, 1), v.TLS)
	ready(t, near, far)

	wire.cut.Store(true)
	expectPurge(t, near, user("alice"), 1, 1) // Valkey still has two subscribers
	rig.Eventually(t, "the loss to be noticed", func() bool { return !far.Subscribed() })
	expectEntries(t, 2, far)
	far.PurgeSoon(user("bob"))

	wire.cut.Store(false)
	rig.Eventually(t, "the subscription", far.Subscribed)
	expectEntries(t, 0, far)
	rig.Eventually(t, "the purge that had to wait", func() bool { return cacheOf(near).Stats().Entries == 0 })
}

// relay forwards connections. While it is cut it drops their bytes, and closes nothing.
type relay struct {
	addr string
	cut  atomic.Bool
}

func newRelay(t *testing.T, target string) *relay {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	r := &relay{addr: listener.Addr().String()}
	var accepting sync.WaitGroup
	t.Cleanup(func() {
		listener.Close()
		accepting.Wait()
	})
	accepting.Go(func() {
		for client, err := listener.Accept(); err == nil; client, err = listener.Accept() {
			defer client.Close()
			if server, err := net.Dial("tcp", target); err == nil {
				defer server.Close()
				go r.forward(server, client)
				go r.forward(client, server)
			}
		}
	})
	return r
}

func (r *relay) forward(to io.Writer, from io.Reader) {
	data := make([]byte, 4096)
	for n, err := from.Read(data); err == nil; n, err = from.Read(data) {
		if !r.cut.Load() {
			_, _ = to.Write(data[:n]) // the reader of the other direction sees the failure
		}
	}
}

func cacheOf(p *Purger) *cache.Cache { return p.cache.(*cache.Cache) }
