package identity

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"runtime"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/authzen-pep/authzen-pep/internal/lib/canon"
	"github.com/authzen-pep/authzen-pep/internal/lib/memo"
)

func heap() int {
	var stats runtime.MemStats
	runtime.GC()
	runtime.GC() // What earlier tests left in a sync.Pool takes two collections.
	runtime.ReadMemStats(&stats)
	return int(stats.HeapAlloc)
}

func TestStoreHoldsAboutItsBound(t *testing.T) {
	const bound = 2 << 20
	for name, c := range map[string]struct {
		claims string
		count  int
	}{
		"usual":         {payload, 8000},
		"long text":     {`{"a": "` + strings.Repeat("x", 10000) + `"}`, 1000},
		"small objects": {`{"a": [` + strings.Repeat(`{"b":1},`, 40) + `{}]}`, 600},
		"long list":     {`{"a": [` + strings.Repeat(`"ab",`, 400) + `1]}`, 600},
	} {
		before, cache := heap(), partition{store: memo.NewStore[entry](bound, shards)}
		for i := range c.count {
			id := newIdentity(must(canon.DecodeObject([]byte(c.claims))), 0)
			cache.put(digestOf(fmt.Sprint(i)), entry{identity: id, until: time.Now().Add(time.Hour)})
		}
		if held := heap() - before; held > bound*3/2 || held < bound/3 {
			t.Errorf("%s: %d bytes are held, for a bound of %d", name, held, bound)
		}
		_, first := cache.get(digestOf("0"), time.Now())
		_, last := cache.get(digestOf(fmt.Sprint(c.count-1)), time.Now())
		if first || !last {
			t.Errorf("%s: oldest kept: %t, newest kept: %t", name, first, last)
		}
	}
}

func TestJunkEvictsNoGoodCredential(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		pool, n := poolOn(http.HandlerFunc(lookUps))
		pool.positive, pool.negative = memo.NewStore[entry](1000*shards, shards), memo.NewStore[entry](1000*shards, shards)
		sources := compile(t, pool, "- introspection: {url: https://as.test/i}")
		expect(t, sources, withBearer("of-alice"), "as alice")
		for i := range 500 {
			expect(t, sources, withBearer(fmt.Sprint(i)), "invalid_token")
		}
		expect(t, sources, withBearer("of-alice"), "as alice")
		n.expectCalls(t, 501)
		expect(t, sources, withBearer("0"), "invalid_token")
		n.expectCalls(t, 502)
	})
}

func TestKnownTokenAllocatesNothing(t *testing.T) {
	sources, r := compile(t, NewPool(nil), jwtOf(t, idpA(), "")), withBearer(tokenOf(idpA(), "alice", nil))
	if allocations := testing.AllocsPerRun(100, func() { must(sources.Identify(t.Context(), r)) }); allocations != 0 {
		t.Errorf("%v allocations", allocations)
	}
}

func BenchmarkIdentify(b *testing.B) {
	list := jwtOf(b, idpA(), "") + fmt.Sprintf("- whoami: {url: %q, cookies: [sid], ttl: 1h}", serve(b, lookUps))
	token, session := withBearer(tokenOf(idpA(), "alice", nil)), with("cookie: theme=dark; sid=of-alice; lang=en")
	known, forgetful := compile(b, NewPool(nil), list), NewPool(nil)
	forgetful.positive = memo.NewStore[entry](0, shards)
	unknown := compile(b, forgetful, list)
	for name, identify := range map[string]func() (*Identity, error){
		"known token":   func() (*Identity, error) { return known.Identify(b.Context(), token) },
		"known session": func() (*Identity, error) { return known.Identify(b.Context(), session) },
		"new token":     func() (*Identity, error) { return unknown.Identify(b.Context(), token) },
	} {
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				if id, err := identify(); id == nil {
					b.Fatal(err)
				}
			}
		})
	}
}

func TestWhatOneAppKnowsOfACredentialServesNoOther(t *testing.T) {
	pool, token := NewPool(nil), withBearer(tokenOf(idpA(), "alice", nil))
	whoami := func(user string) *Sources {
		return compile(t, pool, "- whoami: {cookies: [id], url: "+serve(t, replying(200, `{"sub": "`+user+`"}`))+"}")
	}
	expect(t, whoami("alice"), with("cookie: id=1"), "as alice")
	expect(t, whoami("bob"), with("cookie: id=1"), "as bob")

	keys := serve(t, replying(200, string(idpA().JWKS())))
	jwt := func(audience string) *Sources {
		return compile(t, pool, "- jwt: {issuer: "+idpA().URL()+", jwks_url: "+keys+", audiences: ["+audience+"]}")
	}
	docs, shop := jwt("docs"), jwt("shop")
	expect(t, docs, token, "as alice")
	expect(t, shop, token, "invalid_token: audiences")
}

func TestKnownTokensAreJudgedAsNewOnesAre(t *testing.T) {
	list, idp := jwtOf(t, idpA(), "leeway: 2s"), idpA()
	synctest.Test(t, func(t *testing.T) {
		random, knowing := rand.New(rand.NewPCG(1, 2)), compile(t, NewPool(nil), list)
		var tokens []string
		for i := range 12 {
			from := time.Now().Unix() + random.Int64N(30)
			token := tokenOf(idp, fmt.Sprint("user-", i), map[string]any{"iat": from, "nbf": from, "exp": from + random.Int64N(30)})
			tokens = append(tokens, token, token[:len(token)-8]+"AAAAAAAA")
		}
		for range 300 {
			time.Sleep(time.Duration(random.IntN(400)) * time.Millisecond)
			request := withBearer(tokens[random.IntN(len(tokens))])
			if got, want := outcome(t.Context(), knowing, request), outcome(t.Context(), compile(t, NewPool(nil), list), request); got != want {
				t.Fatalf("got %q, and %q with an empty cache", got, want)
			}
		}
	})
}
