package identity

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"maps"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/go-jose/go-jose/v4"

	"github.com/authzen-pep/authzen-pep/config"
	"github.com/authzen-pep/authzen-pep/internal/lib/canon"
	"github.com/authzen-pep/authzen-pep/internal/lib/limit"
	"github.com/authzen-pep/authzen-pep/pep"
)

var b64 = base64.RawURLEncoding.EncodeToString

func hashOf(text string) string {
	sum := sha256.Sum256([]byte(text))
	return b64(sum[:])
}

// holder is a client with a DPoP key.
type holder struct {
	algorithm jose.SignatureAlgorithm
	key       crypto.Signer
}

func newHolder() holder {
	return holder{jose.ES256, must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))}
}

func (h holder) cnf() claims {
	return claims{"jkt": b64(must((&jose.JSONWebKey{Key: h.key.Public()}).Thumbprint(crypto.SHA256)))}
}

func (h holder) token(subject string) string { return tokenOf(idpA(), subject, claims{"cnf": h.cnf()}) }

// proofClaims fit the request of [withProof], but for the changes. One that is nil is left out.
func proofClaims(token string, changes claims) string {
	all := claims{"jti": rand.Text(), "htm": "POST", "htu": "https://api.test/a/b", "iat": in(0), "ath": hashOf(token)}
	maps.Copy(all, changes)
	return string(must(canon.Append(nil, all)))
}

func (h holder) proof(token string, changes claims) string {
	return sign(h.algorithm, h.key, (&jose.SignerOptions{EmbedJWK: true}).WithType("dpop+jwt"), proofClaims(token, changes))
}

func withProof(token string, proofs ...string) *pep.Request {
	r := with("authorization: DPoP " + token)
	for _, proof := range proofs {
		r.Headers = append(r.Headers, pep.Header{Name: "dpop", Value: proof})
	}
	r.Method, r.Scheme, r.Host, r.Target = "POST", "https", "api.test", "/a/b?c=d"
	return r
}

func TestClaimsOfAProof(t *testing.T) {
	sources, h := compile(t, NewPool(nil), jwtOf(t, idpA(), "")), newHolder()
	token := h.token("alice")
	for name, c := range map[string]struct {
		changes claims
		want    string
	}{
		"good":              {nil, "as alice"},
		"normalized URL":    {claims{"htu": "HTTPS://API.test:443/x/../%61/b?other#f"}, "as alice"},
		"a moment ahead":    {claims{"iat": in(20 * time.Second)}, "as alice"},
		"other method":      {claims{"htm": "GET"}, "invalid_token: htm"},
		"method in lower":   {claims{"htm": "post"}, "invalid_token: htm"},
		"other path":        {claims{"htu": "https://api.test/a/B"}, "invalid_token: htu"},
		"longer path":       {claims{"htu": "https://api.test/a/b/"}, "invalid_token: htu"},
		"escaped slash":     {claims{"htu": "https://api.test/a%2Fb"}, "invalid_token: htu"},
		"other host":        {claims{"htu": "https://evil.test/a/b"}, "invalid_token: dpop.origin"},
		"other scheme":      {claims{"htu": "http://api.test/a/b"}, "invalid_token: htu"},
		"other port":        {claims{"htu": "https://api.test:80/a/b"}, "invalid_token: htu"},
		"only a path":       {claims{"htu": "/a/b"}, "invalid_token: htu"},
		"no htu":            {claims{"htu": nil}, "invalid_token: htu"},
		"old":               {claims{"iat": in(-2 * time.Minute)}, "invalid_token: iat"},
		"made in advance":   {claims{"iat": in(10 * time.Minute)}, "invalid_token: iat"},
		"far in advance":    {claims{"iat": canon.Number("1e300")}, "invalid_token: iat"},
		"no iat":            {claims{"iat": nil}, "invalid_token: iat"},
		"expired":           {claims{"exp": in(-time.Hour)}, "invalid_token: expired"},
		"no jti":            {claims{"jti": nil}, "invalid_token: jti"},
		"no ath":            {claims{"ath": nil}, "invalid_token: ath"},
		"for another token": {claims{"ath": hashOf(h.token("bob"))}, "invalid_token: ath"},
		"lists for texts":   {claims{"ath": []any{}, "htm": []any{"POST"}}, "invalid_token: ath"},
		"longer than 8 KiB": {claims{"jti": strings.Repeat("x", maxProof)}, "invalid_token: 8 KiB"},
	} {
		t.Run(name, func(t *testing.T) { expect(t, sources, withProof(token, h.proof(token, c.changes)), c.want) })
	}
}

func TestKeysAndHeadersOfAProof(t *testing.T) {
	sources, h, thief := compile(t, NewPool(nil), jwtOf(t, idpA(), "")), newHolder(), newHolder()
	token, plain := h.token("alice"), tokenOf(idpA(), "alice", nil)
	typed := func(key any) *jose.SignerOptions {
		return new(jose.SignerOptions).WithType("dpop+jwt").WithHeader("jwk", jose.JSONWebKey{Key: key})
	}
	secret, body := []byte(strings.Repeat("s", 32)), proofClaims(token, nil)
	for name, c := range map[string]struct {
		request *pep.Request
		want    string
	}{
		"as a bearer token":      {withBearer(token), "invalid_token: DPoP scheme"},
		"as one, with a proof":   {with("authorization: Bearer "+token, "dpop: "+h.proof(token, nil)), "invalid_token: DPoP scheme"},
		"no proof":               {withProof(token), "invalid_token: exactly one"},
		"two proofs":             {withProof(token, h.proof(token, nil), h.proof(token, nil)), "invalid_token: exactly one"},
		"joined proofs":          {withProof(token, h.proof(token, nil)+","+h.proof(token, nil)), "invalid_token: exactly one"},
		"a thief's key":          {withProof(token, thief.proof(token, nil)), "invalid_token: cnf.jkt"},
		"a thief's signature":    {withProof(token, sign(jose.ES256, thief.key, typed(h.key.Public()), body)), "invalid_token: signature"},
		"a private jwk":          {withProof(token, sign(jose.ES256, h.key, typed(h.key), body)), "invalid_token: public jwk"},
		"a symmetric key":        {withProof(token, sign(jose.HS256, secret, typed(h.key.Public()), body)), "invalid_token: alg"},
		"no jwk":                 {withProof(token, sign(jose.ES256, h.key, new(jose.SignerOptions).WithType("dpop+jwt"), body)), "invalid_token: jwk"},
		"another typ":            {withProof(token, sign(jose.ES256, h.key, typed(h.key.Public()).WithType("JWT"), body)), "invalid_token: typ"},
		"a token without a key":  {withProof(plain, h.proof(plain, nil)), "invalid_token: not bound"},
		"a proof beside a plain": {with("authorization: Bearer "+plain, "dpop: junk"), "as alice"},
		"an unknown token":       {withProof("junk", h.proof("junk", nil)), "invalid_token"},
		"two tokens":             {withProof("a=b,c=d"), "ambiguous_request"},
	} {
		t.Run(name, func(t *testing.T) { expect(t, sources, c.request, c.want) })
	}

	for want, other := range map[string]holder{
		"as alice":            {jose.PS256, must(rsa.GenerateKey(rand.Reader, 2048))},
		"invalid_token: 2048": {jose.RS256, must(rsa.GenerateKey(rand.Reader, 1024))},
	} {
		token := other.token("alice")
		expect(t, sources, withProof(token, other.proof(token, nil)), want)
	}
	// This thumbprint is made without the library, as RFC 8037 says.
	public, private, _ := ed25519.GenerateKey(nil)
	token = tokenOf(idpA(), "alice", claims{"cnf": claims{"jkt": hashOf(`{"crv":"Ed25519","kty":"OKP","x":"` + b64(public) + `"}`)}})
	expect(t, sources, withProof(token, holder{jose.EdDSA, private}.proof(token, nil)), "as alice")
}

func TestABoundTokenIsABearerTokenNowhere(t *testing.T) {
	h := newHolder()
	token, verified := h.token("alice"), claims{"iss": idpA().URL(), "sub": "alice", "cnf": h.cnf(), "active": true}
	endpoint := serve(t, replying(200, string(must(canon.Append(nil, verified)))))
	for list, r := range map[string]*pep.Request{
		jwtOf(t, idpA(), "from: {cookie: t}, MORE"):      with("cookie: t=" + token),
		jwtOf(t, idpA(), "from: {header: x-t}, MORE"):    with("x-t: " + token),
		jwtOf(t, idpA(), "from: {query: t}, MORE"):       {Target: "/?t=" + token},
		jwtOf(t, idpA(), "from: {subprotocol: t}, MORE"): with("sec-websocket-protocol: t, " + token),
		jwtOf(t, idpA(), `claims: "${'cnf': {}}", MORE`): withBearer(token),
		"- introspection: {url: " + endpoint + ", MORE}": withBearer("opaque"),
		"- envoy_jwt: {key: payload, MORE}":              verifiedByEnvoy(with(), "payload", verified),
	} {
		expect(t, compile(t, NewPool(nil), strings.Replace(list, "MORE", "", 1)), r, "invalid_token: bound to a key")
		expect(t, compile(t, NewPool(nil), strings.Replace(list, "MORE", "dpop: {check: false}", 1)), r, "as alice")
	}

	sources := compile(t, NewPool(nil), jwtOf(t, idpA(), ""))
	for _, stated := range []claims{{"cnf": claims{"jkt": ""}}, {"cnf": claims{"jkt": 7}}, {"cnf": "x"}, {"cnf": claims{"kid": "k"}}, {"typ": "DPoP"}} {
		odd := tokenOf(idpA(), "alice", stated)
		expect(t, sources, withBearer(odd), "invalid_token: bound to a key")
		expect(t, sources, withProof(odd, h.proof(odd, nil)), "invalid_token: cnf.jkt")
	}

	expect(t, compile(t, NewPool(nil), "- introspection: {url: "+endpoint+"}"), withProof("opaque", h.proof("opaque", nil)), "as alice")
	forwarded := verifiedByEnvoy(withProof(token, h.proof(token, nil)), "payload", payloadOf(token))
	both := compile(t, NewPool(nil), envoySourceYAML+jwtOf(t, idpA(), ""))
	expect(t, both, forwarded, "as alice")
	expect(t, compile(t, NewPool(nil), envoySourceYAML), forwarded, "as alice")
	expect(t, both, forwarded, "invalid_token: used before")
	expect(t, compile(t, NewPool(nil), jwtOf(t, idpA(), "dpop: {check: false}")), withProof(token), "as alice")
}

func TestAPublicOriginReplacesThatOfTheRequest(t *testing.T) {
	sources, h := compile(t, NewPool(nil), jwtOf(t, idpA(), "dpop: {origin: ['https://Public.test:443/', 'http://b.test:8080']}")), newHolder()
	token := h.token("alice")
	for htu, want := range map[string]string{
		"https://public.test/a/b": "as alice", "http://b.test:8080/a/b": "as alice",
		"https://api.test/a/b": "invalid_token: htu", "https://public.test/a": "invalid_token: htu",
	} {
		expect(t, sources, withProof(token, h.proof(token, claims{"htu": htu})), want)
	}
}

func TestAProofPassesOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		pool, list, h, other := NewPool(nil), jwtOf(t, idpA(), ""), newHolder(), newHolder()
		sources, token := compile(t, pool, list), h.token("alice")
		r := withProof(token, h.proof(token, claims{"jti": "1", "iat": in(proofWindow - time.Second)}))
		var passed atomic.Int32
		var callers sync.WaitGroup
		for range 8 {
			callers.Go(func() {
				if outcome(t.Context(), sources, r) == "as alice" {
					passed.Add(1)
				}
			})
		}
		callers.Wait()
		if passed.Load() != 1 {
			t.Errorf("the proof passed %d times", passed.Load())
		}
		expect(t, sources, withProof(token, h.proof(token, claims{"jti": "1"})), "invalid_token: used before")
		expect(t, sources, withProof(other.token("bob"), other.proof(other.token("bob"), claims{"jti": "1"})), "as bob")

		reloaded := compile(t, pool, list)
		for range 3 * proofWindow / time.Second {
			expect(t, reloaded, r, "invalid_token")
			time.Sleep(time.Second)
		}
		expect(t, reloaded, withProof(token, h.proof(token, nil)), "as alice")
		if held := len(pool.proofs.generations); held != 1 {
			t.Errorf("%d generations are held, though only one has a fresh proof", held)
		}
	})
}

func TestAProofIsNotSpentByACheckThatMustWait(t *testing.T) {
	h := newHolder()
	sources := compile(t, NewPool(nil), jwtOf(t, idpA(), "")+fmt.Sprintf("- whoami: {url: %q, cookies: [sid]}", serve(t, lookUps)))
	r := withProof(h.token("alice"))
	r.Headers = append(r.Headers, with("cookie: sid=of-alice", "dpop: "+h.proof(strings.TrimPrefix(r.Headers[0].Value, "DPoP "), nil)).Headers...)
	if _, err := sources.Identify(limit.WithPlace(t.Context(), &limit.Place{}), r); !errors.Is(err, limit.ErrMustWait) {
		t.Fatalf("got %v", err)
	}
	expect(t, sources, r, "as alice")
}

func TestAFloodOfProofsLeavesRoomForOthers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		guard, until := newReplayGuard(), time.Now().Add(time.Minute)
		guard.capacity = 1000
		spend := func(subject string, n int) error {
			return guard.spend(&proof{id: fmt.Sprint(subject, n), subject: subject, until: until})
		}
		accepted := 0
		for n := range 2000 {
			for _, subject := range []string{"a", "b", "c"} {
				if spend(subject, n) == nil {
					accepted++
				}
			}
		}
		if accepted != 750 || !errors.Is(spend("a", 2000), errTooManyProofs) || !errors.Is(spend("a", 0), errProof) {
			t.Errorf("%d proofs of the flood were accepted, and then %v and %v", accepted, spend("a", 2000), spend("a", 0))
		}
		for n := range 100 {
			if err := spend("alice", n); err != nil {
				t.Fatal(err)
			}
		}
		time.Sleep(2 * time.Minute)
		if err := spend("alice", 0); !errors.Is(err, errStaleProof) {
			t.Errorf("a proof that expired on its way to the guard gives %v", err)
		}
	})
}

func TestOneAppsSubjectsLeaveRoomForAnotherApp(t *testing.T) {
	pool, h := NewPool(nil), newHolder()
	pool.proofs.capacity = 16
	noisy := compile(t, pool, jwtOf(t, idpA(), ""))
	quiet := pool.Compile(must(config.Parse("quiet.yaml", []byte(jwtOf(t, idpA(), "")))))
	send := func(sources *Sources, subject, want string) {
		t.Helper()
		token := h.token(subject)
		expect(t, sources, withProof(token, h.proof(token, nil)), want)
	}
	for n := range 14 {
		send(noisy, fmt.Sprint(n), fmt.Sprint("as ", n))
	}
	send(noisy, "alice", "overloaded")
	send(quiet, "alice", "as alice")
}

func BenchmarkProof(b *testing.B) {
	sources, h := compile(b, NewPool(nil), jwtOf(b, idpA(), "")), newHolder()
	token := h.token("alice")
	b.ReportAllocs()
	for b.Loop() {
		b.StopTimer()
		r := withProof(token, h.proof(token, nil))
		b.StartTimer()
		if id, err := sources.Identify(b.Context(), r); id == nil {
			b.Fatal(err)
		}
	}
}

func TestChallengeFollowsTheScheme(t *testing.T) {
	sources, h := compile(t, NewPool(nil), jwtOf(t, idpA(), "")), newHolder()
	token, algs := h.token("alice"), `algs="RS256 RS384 RS512 PS256 PS384 PS512 ES256 ES384 ES512 EdDSA"`
	for r, want := range map[*pep.Request]Challenge{
		withBearer("junk"): {"Bearer", "invalid_token", ""},
		withBearer(token):  {"Bearer", "invalid_token", ", DPoP " + algs},
		withProof("junk"):  {"DPoP", "invalid_token", ", " + algs},
		withProof(token):   {"DPoP", "invalid_dpop_proof", ", " + algs},
	} {
		if _, err := sources.Identify(t.Context(), r); ChallengeFor(r.Headers, err) != want {
			t.Errorf("%v gives %+v, want %+v", err, ChallengeFor(r.Headers, err), want)
		}
	}
}
