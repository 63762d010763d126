package identity

import (
	"context"
	"encoding/base64"
	"fmt"
	"net/http"
	"runtime"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/authzen-pep/authzen-pep/internal/lib/jwks"
	"github.com/authzen-pep/authzen-pep/internal/sandbox/issuer"
	"github.com/authzen-pep/authzen-pep/pep"
)

const remoteJWT = "- jwt: {issuer: https://a.test, audiences: [docs], jwks_url: https://a.test/jwks.json}"

// rotating is a jwt source whose issuer the test may change.
type rotating struct {
	*Sources
	*network
	idp  *issuer.Issuer
	pool *Pool
}

func onRotating(t *testing.T, test func(*testing.T, rotating)) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		idp := must(issuer.New("https://a.test"))
		pool, n := poolOn(idp)
		test(t, rotating{compile(t, pool, remoteJWT), n, idp, pool})
	})
}

func (r rotating) token(subject string) *pep.Request { return withBearer(tokenOf(r.idp, subject, nil)) }

func (r rotating) rotate(t *testing.T) {
	if err := r.idp.Rotate(); err != nil {
		t.Fatal(err)
	}
}

func junkKid(i int) *pep.Request {
	encode := base64.RawURLEncoding.EncodeToString
	return withBearer(encode(fmt.Appendf(nil, `{"alg":"RS256","kid":"junk-%d"}`, i)) + "." + encode([]byte(payload)) + ".AAAA")
}

func TestRotationRightAfterStartUp(t *testing.T) {
	onRotating(t, func(t *testing.T, r rotating) {
		r.expectCalls(t, 0)
		expect(t, r.Sources, r.token("alice"), "as alice")
		for calls := int64(2); calls <= 3; calls++ {
			r.rotate(t)
			expect(t, r.Sources, r.token("bob"), "as bob")
			expect(t, r.Sources, r.token("carol"), "as carol")
			r.expectCalls(t, calls)
		}
	})
}

func TestFloodOfUnknownKids(t *testing.T) {
	onRotating(t, func(t *testing.T, r rotating) {
		start := time.Now()
		for i := range 300 {
			expect(t, r.Sources, junkKid(i), "invalid_token: kid")
			time.Sleep(10 * time.Millisecond)
		}
		if took := time.Since(start); took != 3*time.Second {
			t.Errorf("junk was kept waiting: the flood took %v", took)
		}
		r.expectCalls(t, 1+refetchBurst+2)
		r.rotate(t)
		time.Sleep(refetchEvery)
		expect(t, r.Sources, r.token("alice"), "as alice")
	})
}

func TestRotationDuringAFetch(t *testing.T) {
	onRotating(t, func(t *testing.T, r rotating) {
		release := r.hold()
		var group sync.WaitGroup
		group.Go(func() { expect(t, r.Sources, junkKid(0), "invalid_token") })
		synctest.Wait()
		r.rotate(t)
		group.Go(func() { expect(t, r.Sources, r.token("alice"), "as alice") })
		synctest.Wait()
		release()
		group.Wait()
	})
}

func TestOneFetchServesAllAndOutlivesItsStarter(t *testing.T) {
	onRotating(t, func(t *testing.T, r rotating) {
		release, alice := r.hold(), r.token("alice")
		short, cancel := context.WithTimeout(t.Context(), time.Millisecond)
		defer cancel()
		if got := outcome(short, r.Sources, alice); !strings.HasPrefix(got, "identity_unavailable") {
			t.Errorf("at the deadline: %s", got)
		}
		var group sync.WaitGroup
		for range 20 {
			group.Go(func() { expect(t, r.Sources, alice, "as alice") })
		}
		synctest.Wait()
		release()
		group.Wait()
		r.expectCalls(t, 1)
	})
}

func TestWithdrawnKeyGoesWithItsTokens(t *testing.T) {
	onRotating(t, func(t *testing.T, r rotating) {
		old := r.token("alice")
		first := must(r.Identify(t.Context(), old))
		time.Sleep(refreshEvery + time.Second)
		if must(r.Identify(t.Context(), old)) != first {
			t.Error("a refresh that changed nothing dropped the token")
		}
		r.rotate(t)
		r.idp.Withdraw()
		time.Sleep(refreshEvery)
		expect(t, r.Sources, old, "invalid_token: kid")
	})
}

func TestKnownKeysOutliveAnOutageAndAReload(t *testing.T) {
	onRotating(t, func(t *testing.T, r rotating) {
		r.down.Store(true)
		expect(t, r.Sources, r.token("alice"), "identity_unavailable: connection refused")
		r.down.Store(false)
		expect(t, r.Sources, r.token("alice"), "as alice")

		r.down.Store(true)
		time.Sleep(24 * time.Hour)
		runtime.GC()
		reloaded := compile(t, r.pool, remoteJWT)
		expect(t, r.Sources, r.token("bob"), "as bob")
		expect(t, reloaded, r.token("bob"), "as bob")
		r.rotate(t)
		for range 5 {
			expect(t, reloaded, r.token("carol"), "identity_unavailable")
		}
		r.down.Store(false)
		time.Sleep(refetchEvery)
		expect(t, reloaded, r.token("carol"), "as carol")
	})
}

func TestHangingIssuerDelaysNoKnownKey(t *testing.T) {
	onRotating(t, func(t *testing.T, r rotating) {
		expect(t, r.Sources, r.token("alice"), "as alice")
		release := r.hold()
		time.Sleep(refreshEvery + time.Second)
		r.expectCalls(t, 2)
		start := time.Now()
		expect(t, r.Sources, r.token("bob"), "as bob")
		if waited := time.Since(start); waited > 0 {
			t.Errorf("waited %v", waited)
		}
		release()
	})
}

func TestRefreshingEndsWithTheRules(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		pool, n := poolOn(idpA())
		expect(t, compile(t, pool, remoteJWT), withBearer(tokenOf(idpA(), "alice", nil)), "as alice")
		synctest.Wait()
		runtime.GC()
		time.Sleep(time.Hour)
		n.expectCalls(t, 1)
		runtime.KeepAlive(pool)
	})
}

func TestRefreshingSurvivesAPanicAndEndsWithThePool(t *testing.T) {
	onRotating(t, func(t *testing.T, r rotating) {
		expect(t, r.Sources, r.token("alice"), "as alice")
		r.panics.Store(true)
		time.Sleep(2*refreshEvery + time.Second)
		r.expectCalls(t, 3)
		expect(t, r.Sources, r.token("bob"), "as bob")
		r.pool.Close()
		time.Sleep(time.Hour)
		r.expectCalls(t, 3)
		runtime.KeepAlive(r.Sources)
	})
}

func TestOnlyARefreshRepeatsDiscovery(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		pool, n := poolOn(idpA())
		sources := compile(t, pool, "- jwt: {issuer: https://a.test, audiences: [docs]}")
		expect(t, sources, junkKid(0), "invalid_token")
		n.expectCalls(t, 2)
		expect(t, sources, junkKid(1), "invalid_token")
		n.expectCalls(t, 3)
		time.Sleep(refreshEvery + time.Second)
		n.expectCalls(t, 5)
		runtime.KeepAlive(sources)
	})
}

func TestWarmingFetchesOnlyMissingKeys(t *testing.T) {
	pool, n := poolOn(idpA())
	const list = remoteJWT + "\n- introspection: {url: https://as.test/i}"
	first, reloaded := compile(t, pool, list), compile(t, pool, list)
	for _, sources := range []*Sources{first, reloaded} {
		if err := sources.Warm(t.Context()); err != nil {
			t.Fatal(err)
		}
		n.expectCalls(t, 1)
	}
	expect(t, reloaded, withBearer(tokenOf(idpA(), "alice", nil)), "as alice")
	n.expectCalls(t, 1)
}

func TestDiscovery(t *testing.T) {
	idp := must(issuer.Start())
	defer idp.Close()
	sources := compile(t, NewPool(nil), fmt.Sprintf("- jwt: {issuer: %q, audiences: [docs]}", idp.URL()))
	if err := sources.Probe(t.Context()); err != nil {
		t.Fatal(err)
	}
	idp.Close()
	expect(t, sources, withBearer(tokenOf(idp, "alice", nil)), "as alice")
	if err := sources.Probe(t.Context()); err == nil || !strings.Contains(err.Error(), idp.URL()) {
		t.Errorf("probing a stopped issuer: %v", err)
	}
}

func TestIssuersThatGiveNoKeys(t *testing.T) {
	const metadata = `{"issuer": "https://a.test", "jwks_uri": "https://a.test/keys"}`
	redirect := func(w http.ResponseWriter, r *http.Request) { http.Redirect(w, r, issuer.JWKSPath, http.StatusFound) }
	for want, c := range map[string]struct {
		metadata string
		keys     http.HandlerFunc
	}{
		"spelled alike":         {strings.Replace(metadata, `.test"`, `.test/"`, 1), replying(200, string(idpA().JWKS()))},
		"no http or https":      {`{"issuer": "https://a.test", "jwks_uri": "keys.json"}`, nil},
		"jwks_url or jwks_file": {"<html>", nil},
		"status 500":            {metadata, replying(500, string(idpA().JWKS()))},
		"not followed":          {metadata, redirect},
		"not a JSON Web Key":    {metadata, replying(200, `{"error": "later"}`)},
		"longer than 1024 KiB":  {metadata, replying(200, strings.Repeat(" ", maxDocument)+string(idpA().JWKS()))},
		"more than 1000 keys":   {metadata, replying(200, `{"keys": [`+strings.Repeat("{},", jwks.MaxKeys)+`{}]}`)},
	} {
		t.Run(want, func(t *testing.T) {
			mux := http.NewServeMux()
			mux.Handle(issuer.DiscoveryPath, replying(200, c.metadata))
			mux.Handle(issuer.JWKSPath, idpA())
			if c.keys != nil {
				mux.Handle("/keys", c.keys)
			}
			pool, _ := poolOn(mux)
			sources := compile(t, pool, "- jwt: {issuer: https://a.test, audiences: [docs]}")
			expect(t, sources, withBearer(tokenOf(idpA(), "alice", nil)), "identity_unavailable: "+want)
		})
	}
}
