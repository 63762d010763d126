package apptoken

import (
	"context"
	"crypto/elliptic"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/golang-jwt/jwt/v5"
	"github.com/google/go-cmp/cmp"

	"github.com/authzen-pep/authzen-pep/internal/lib/canon"
	"github.com/authzen-pep/authzen-pep/internal/lib/limit"
	"github.com/authzen-pep/authzen-pep/pep"
)

func TestBadSettings(t *testing.T) {
	for settings, want := range map[string]string{
		"key_file: key.pem\naudience: a":          "issuer is required",
		"key_file: key.pem\nissuer: a":            "audience is required",
		"issuer: a\naudience: a":                  "key_file is required",
		"key_file: lost\nissuer: a\naudience: a":  "no such file",
		usual + "ttl: 1s":                         "from 2s to 24h",
		usual + "ttl: 25h":                        "from 2s to 24h",
		usual + "claims: {exp: 1}":                "cannot give exp",
		usual + "claims: [a]":                     "must be a map",
		usual + "claims: {path: $request.path}":   "request",
		usual + "claims: {aud: $token.audiences}": "cannot give aud",
	} {
		if _, err := compile(t, NewPool(nil), settings, newKey()); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%q: got %v, want %q", settings, err, want)
		}
	}
}

func TestClaims(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		credential := map[string]any{
			"sub": "zoë\n", "iss": "idp", "aud": "api", "nbf": canon.Number("9999999999"), "id": canon.Number("7"), "roles": []any{"a"},
		}
		for template, want := range map[string]jwt.MapClaims{
			"":                         {"sub": "zoë\n"},
			"claims: {sub: $token.id}": {"sub": "7"},
			"claims: $token":           {"sub": "zoë\n", "id": 7.0, "roles": []any{"a"}},
			"claims: {sub: $token.?name, email: $token.?email, roles: $token.roles, tier: 1}": {"sub": "zoë\n", "roles": []any{"a"}, "tier": 1.0},
		} {
			a, now := newApp(t, template, newKey()), float64(time.Now().Unix())
			want["iss"], want["aud"], want["iat"], want["exp"] = "gateway", "shop", now, now+300
			if diff := cmp.Diff(want, must(a.verify(a.token(credential)))); diff != "" {
				t.Errorf("%s:\n%s", template, diff)
			}
		}
	})
}

func TestCredentialsOfWhichNoTokenCanBeMade(t *testing.T) {
	for _, c := range []struct {
		template string
		claims   map[string]any
		want     pep.Code
	}{
		{"", map[string]any{"name": "alice"}, pep.MappingError},
		{"claims: {email: $token.email}", alice, pep.MappingError},
		{"claims: {sub: ''}", alice, pep.MappingError},
		{"claims: {sub: [a]}", alice, pep.MappingError},
		{"claims: $token.sub", alice, pep.MappingError},
		{"claims: $token", map[string]any{"sub": "alice", "note": strings.Repeat("a", maxClaims)}, pep.TooLarge},
		{"", map[string]any{"sub": strings.Repeat("\x01", maxClaims/6)}, pep.TooLarge},
	} {
		a := newApp(t, c.template, newKey())
		value, err := a.Header(t.Context(), caller(c.claims))
		_, dryErr := a.Describe(caller(c.claims))
		if value != "" || codeOf(err) != c.want || codeOf(dryErr) != c.want {
			t.Errorf("%q: got %q, %v and %v; want %s", c.template, value, err, dryErr, c.want)
		}
	}
}

// ECDSA gives another signature each time, so equal tokens come from the cache.
func TestATokenIsReusedUntilNearItsEnd(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a := newApp(t, "ttl: 100s", newKey())
		first := a.token(alice)
		time.Sleep(79 * time.Second)
		if a.token(alice) != first {
			t.Error("the token was not reused")
		}
		time.Sleep(time.Second)
		if a.token(alice) == first {
			t.Error("the token was reused in the last fifth of its life")
		}
	})
}

func TestEveryTokenHasASecondLeft(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a := newApp(t, "ttl: 2s", newKey())
		for range 40 {
			if expiry := must(must(a.verify(a.token(alice))).GetExpirationTime()); time.Until(expiry.Time) < time.Second {
				t.Errorf("a token has %v left", time.Until(expiry.Time))
			}
			time.Sleep(130 * time.Millisecond)
		}
	})
}

func TestNoTokenIsShared(t *testing.T) {
	pool, key, settings := NewPool(nil), newKey(), usual+"claims: {role: $token.?role}"
	seen := map[string]bool{}
	for _, a := range []app{must(compile(t, pool, settings, key)), must(compile(t, pool, settings, newKey()))} {
		for _, claims := range []map[string]any{
			{"sub": "ab"}, {"sub": "b", "iss": "a"}, {"sub": "ab", "iss": "a"}, {"sub": "b"}, {"sub": "b", "role": "admin"}, {"sub": "b", "role": "user"},
		} {
			token := a.token(claims)
			if got := must(a.verify(token)); seen[token] || got["sub"] != claims["sub"] || got["role"] != claims["role"] {
				t.Errorf("%v got a token with %v", claims, got)
			}
			seen[token] = true
		}
	}
}

func TestATokenEndsWithItsCredential(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a, now := newApp(t, "", newKey()), time.Now().Unix()
		in := func(seconds int64) any { return canon.Number(strconv.FormatInt(now+seconds, 10)) }
		// Each credential ends before the one above it, whose token is in the cache.
		for _, c := range []struct {
			exp  any
			want int64
		}{{canon.Number("1e300"), 300}, {"soon", 300}, {in(3600), 300}, {in(200), 200}, {float64(now + 100), 100}, {in(5), 30}, {in(-10), 30}} {
			claims := must(a.verify(a.token(map[string]any{"sub": "alice", "exp": c.exp})))
			if got := must(claims.GetExpirationTime()).Unix() - now; got != c.want {
				t.Errorf("with the exp %v, the token lives %d s; want %d", c.exp, got, c.want)
			}
		}
	})
}

func TestTheCacheIsBounded(t *testing.T) {
	c, now := &NewPool(nil).cache, time.Now()
	e := entry{value: strings.Repeat("a", 10_000), until: now.Add(time.Minute)}
	for i := range uint64(3000) {
		c.put(cacheKey{ring: i / 2}, e, now)
	}
	if want := cacheBytes / e.size(); c.entries.Len() != want || c.bytes != want*e.size() {
		t.Errorf("the cache has %d entries and counts %d bytes; want %d entries", c.entries.Len(), c.bytes, want)
	}
	c.put(cacheKey{}, entry{until: now.Add(time.Hour)}, now.Add(time.Minute))
	if c.entries.Len() != 1 {
		t.Errorf("%d entries are left after their time", c.entries.Len()-1)
	}
}

func TestAPollSignsNothing(t *testing.T) {
	for _, keys := range []string{newKey(), private(rsaKey())} {
		a := newApp(t, "", keys)
		poll := func() (string, error) { return a.Header(limit.WithPlace(t.Context(), &limit.Place{}), caller(alice)) }
		if _, err := poll(); !errors.Is(err, limit.ErrMustWait) {
			t.Errorf("%s: got %v", a.KeySet(), err)
		}
		if signed := a.token(alice); must(poll()) != signed {
			t.Errorf("%s: a poll does not find the cached token", a.KeySet())
		}
	}
}

func TestSlowSignaturesTakeTurns(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a := newApp(t, "", private(ecKey(elliptic.P384())))
		a.pool.turns = limit.NewQueue(1)
		full := limit.New(1)
		if err := full.Acquire(); err != nil {
			t.Fatal(err)
		}
		if _, err := a.Header(limit.WithPlace(t.Context(), &limit.Place{Limiter: full}), caller(alice)); codeOf(err) != pep.Overloaded {
			t.Errorf("without a waiting place: got %v", err)
		}
		taken := must(a.pool.turns.Wait(t.Context(), 1))
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		if _, err := a.Header(ctx, caller(alice)); codeOf(err) != pep.Overloaded {
			t.Errorf("without a turn: got %v", err)
		}

		tokens := make(chan string)
		for range 2 {
			go func() { tokens <- must(a.Header(t.Context(), caller(alice))) }()
		}
		synctest.Wait()
		taken.End(false)
		if first, second := <-tokens, <-tokens; first != second {
			t.Error("two requests of one caller each had a token signed")
		}
	})
}

func BenchmarkHeader(b *testing.B) {
	for name, keys := range map[string]string{"P-256": newKey(), "RSA": private(rsaKey())} {
		a := newApp(b, "claims: {email: $token.email}", keys)
		who := caller(map[string]any{"sub": "alice", "email": "alice@example.com", "exp": canon.Number("9999999999")})
		b.Run(name+"/cached", func(b *testing.B) {
			for b.Loop() {
				must(a.Header(b.Context(), who))
			}
		})
		b.Run(name+"/signed", func(b *testing.B) {
			for b.Loop() {
				a.pool.cache.entries.Purge()
				must(a.Header(b.Context(), who))
			}
		})
	}
}
