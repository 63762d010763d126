package identity

import (
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"encoding/base64"
	"fmt"
	"os"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/go-jose/go-jose/v4"

	"github.com/authzen-pep/authzen-pep/internal/lib/canon"
)

type claims = map[string]any

func in(d time.Duration) int64 { return time.Now().Add(d).Unix() }

func TestClaims(t *testing.T) {
	for name, c := range map[string]struct {
		settings string
		claims   claims
		want     string
	}{
		"plain":                   {"", nil, "as alice"},
		"numeric subject":         {"", claims{"sub": canon.Number("9007199254740993")}, "as 9007199254740993"},
		"no subject":              {"", claims{"sub": nil}, "as "},
		"no exp":                  {"", claims{"exp": nil}, "invalid_token: no exp"},
		"exp as text":             {"", claims{"exp": "99999999999"}, "invalid_token: exp is not a number"},
		"exp of zero":             {"", claims{"exp": 0}, "invalid_token: expired"},
		"exp far below zero":      {"", claims{"exp": canon.Number("-1e300")}, "invalid_token: expired"},
		"exp far ahead":           {"", claims{"exp": canon.Number("1e300")}, "as alice"},
		"expired":                 {"", claims{"exp": in(-time.Minute)}, "invalid_token: expired"},
		"expired within leeway":   {"leeway: 1h", claims{"exp": in(-time.Minute)}, "as alice"},
		"expired with no leeway":  {"leeway: 0", claims{"exp": in(-time.Second)}, "invalid_token: expired"},
		"issued in two seconds":   {"", claims{"iat": in(2 * time.Second), "nbf": in(2 * time.Second)}, "as alice"},
		"issued in an hour":       {"", claims{"iat": in(time.Hour)}, "invalid_token: iat is in the future"},
		"not before an hour":      {"", claims{"nbf": in(time.Hour)}, "invalid_token: nbf is in the future"},
		"nbf far ahead":           {"", claims{"nbf": canon.Number("1e300")}, "invalid_token: nbf is in the future"},
		"one of its audiences":    {"", claims{"aud": []any{7, "mail", "docs"}}, "as alice"},
		"other audience":          {"", claims{"aud": "docs2"}, "invalid_token: audiences"},
		"empty list of audiences": {"", claims{"aud": []any{}}, "invalid_token: audiences"},
		"client_id, no aud":       {"", claims{"aud": nil, "client_id": "docs"}, "invalid_token: no aud claim: have the issuer name the app there, or set audience_claim"},
		"audience_claim":          {"audience_claim: client_id", claims{"aud": nil, "client_id": "docs"}, "as alice"},
		"aud is not the claim":    {"audience_claim: client_id", claims{"client_id": "mail"}, "invalid_token: client_id is not among"},
		"other issuer":            {"", claims{"iss": "https://a.test/"}, "invalid_token: iss"},
		"issuer as a list":        {"", claims{"iss": []any{"https://a.test"}}, "invalid_token: iss"},
		"algorithm not listed":    {"algorithms: [ES256]", nil, "invalid_token: algorithms"},
		"too long":                {"", claims{"pad": strings.Repeat("x", maxCredential)}, "invalid_token: 64 KiB"},
	} {
		t.Run(name, func(t *testing.T) {
			sources, r := compile(t, NewPool(nil), jwtOf(t, idpA(), c.settings)), withBearer(tokenOf(idpA(), "alice", c.claims))
			expect(t, sources, r, c.want)
			expect(t, sources, r, c.want) // now from the cache
		})
	}
}

func TestAnyAudience(t *testing.T) {
	sources := compile(t, NewPool(nil), strings.Replace(jwtOf(t, idpA(), ""), "[docs]", "any", 1))
	expect(t, sources, withBearer(tokenOf(idpA(), "alice", claims{"aud": nil})), "as alice")
}

const payload = `{"iss":"https://a.test","aud":"docs","sub":"alice","exp":99999999999}`

func sign(algorithm jose.SignatureAlgorithm, key any, options *jose.SignerOptions, payload string) string {
	signer := must(jose.NewSigner(jose.SigningKey{Algorithm: algorithm, Key: key}, options))
	return must(must(signer.Sign([]byte(payload))).CompactSerialize())
}

func trusting(t *testing.T, keys ...string) *Sources {
	file := writeFile(t, "jwks.json", []byte("\uFEFF{\"keys\": [\r\n"+strings.Join(keys, ",")+"]}"))
	return compile(t, NewPool(nil), fmt.Sprintf("- jwt: {issuer: https://a.test, audiences: [docs], jwks_file: %q}", file))
}

func jwk(key jose.JSONWebKey) string { return string(must(key.MarshalJSON())) }

func TestKeysAndSignatures(t *testing.T) {
	ec, stranger := must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader)), must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	ed := ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	big, small := must(rsa.GenerateKey(rand.Reader, 2048)), must(rsa.GenerateKey(rand.Reader, 1024))
	secret := []byte(strings.Repeat("s", 32))
	sources := trusting(t,
		`{"kty":"AKP","alg":"ML-DSA-44","pub":"AA"}`, `{"kty":"EC","crv":"secp256k1","x":"AA","y":"AA"}`, `7`, `null`, `{}`,
		jwk(jose.JSONWebKey{Key: secret, KeyID: "secret"}),
		jwk(jose.JSONWebKey{Key: small.Public(), KeyID: "small"}),
		jwk(jose.JSONWebKey{Key: stranger.Public(), KeyID: "enc", Use: "enc"}),
		strings.Replace(jwk(jose.JSONWebKey{Key: stranger.Public(), KeyID: "ops"}), "{", `{"key_ops":["deriveKey"],`, 1),
		strings.Replace(jwk(jose.JSONWebKey{Key: ec.Public(), KeyID: "ec"}), "{", `{"x5t":"not+base64url==","x5c":["junk"],`, 1),
		jwk(jose.JSONWebKey{Key: ed, KeyID: "ed"}),
		jwk(jose.JSONWebKey{Key: big.Public(), KeyID: "pss", Algorithm: "PS256"}),
	)
	kid := func(id string) *jose.SignerOptions { return new(jose.SignerOptions).WithHeader("kid", id) }
	encode := func(text string) string { return base64.RawURLEncoding.EncodeToString([]byte(text)) }
	good := sign(jose.ES256, ec, kid("ec"), payload)
	for name, c := range map[string]struct{ token, want string }{
		"ES256":                {good, "as alice"},
		"EdDSA":                {sign(jose.EdDSA, ed, kid("ed"), payload), "as alice"},
		"PS256":                {sign(jose.PS256, big, kid("pss"), payload), "as alice"},
		"no kid":               {sign(jose.ES256, ec, nil, payload), "as alice"},
		"not the key's alg":    {sign(jose.RS256, big, kid("pss"), payload), "invalid_token: signature"},
		"another key's kid":    {sign(jose.ES256, ec, kid("ed"), payload), "invalid_token: signature"},
		"unknown key":          {sign(jose.ES256, stranger, kid("ec"), payload), "invalid_token: signature"},
		"key inside the token": {sign(jose.ES256, stranger, &jose.SignerOptions{EmbedJWK: true}, payload), "invalid_token: signature"},
		"encryption key":       {sign(jose.ES256, stranger, kid("enc"), payload), "invalid_token: kid"},
		"key not for verify":   {sign(jose.ES256, stranger, kid("ops"), payload), "invalid_token: kid"},
		"short RSA key":        {sign(jose.RS256, small, kid("small"), payload), "invalid_token: kid"},
		"HS256":                {sign(jose.HS256, secret, kid("secret"), payload), "invalid_token: alg"},
		"none":                 {encode(`{"alg":"none"}`) + "." + encode(payload) + ".", "invalid_token: alg"},
		"no signature":         {good[:strings.LastIndex(good, ".")+1], "invalid_token"},
		"changed claims":       {strings.Replace(good, encode(payload), encode(strings.Replace(payload, "alice", "admin", 1)), 1), "invalid_token: signature"},
		"unknown crit":         {sign(jose.ES256, ec, kid("ec").WithHeader("x", 1).WithCritical("x"), payload), "invalid_token"},
		"unencoded payload":    {sign(jose.ES256, ec, kid("ec").WithBase64(false), payload), "invalid_token: b64"},
		"repeated claim":       {sign(jose.ES256, ec, kid("ec"), `{"sub":"admin",`+payload[1:]), "invalid_token: unique names"},
		"five parts":           {good + ".a.b", "invalid_token: not a signed JWT"},
		"opaque":               {"abcdef", "invalid_token: not a signed JWT"},
	} {
		t.Run(name, func(t *testing.T) { expect(t, sources, withBearer(c.token), c.want) })
	}
}

func TestIssuersAreToldApart(t *testing.T) {
	sources := compile(t, NewPool(nil), jwtOf(t, idpA(), "")+jwtOf(t, idpB(), "")+strings.Replace(jwtOf(t, idpA(), ""), "docs]", "mail]", 1))
	for range 2 {
		expect(t, sources, withBearer(tokenOf(idpA(), "alice", nil)), "as alice")
		expect(t, sources, withBearer(tokenOf(idpB(), "bob", nil)), "as bob")
		expect(t, sources, withBearer(tokenOf(idpA(), "carol", claims{"aud": "mail"})), "as carol")
		expect(t, sources, withBearer(tokenOf(idpB(), "bob", claims{"aud": "mail"})), "invalid_token: audiences")
		expect(t, sources, withBearer(tokenOf(idpB(), "alice", claims{"iss": idpA().URL()})), "invalid_token: kid")
	}
	if got := fmt.Sprint(sources.Issuers()); got != "[https://a.test https://b.test]" {
		t.Errorf("issuers are %s", got)
	}
}

func TestKnownTokenIsReusedUntilItExpires(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		sources := compile(t, NewPool(nil), jwtOf(t, idpA(), ""))
		r := withBearer(tokenOf(idpA(), "alice", claims{"exp": in(time.Minute)}))
		first := must(sources.Identify(t.Context(), r))
		time.Sleep(time.Minute + defaultLeeway - time.Millisecond)
		if must(sources.Identify(t.Context(), r)) != first {
			t.Error("the token was verified again")
		}
		time.Sleep(time.Millisecond)
		expect(t, sources, r, "invalid_token: expired")
	})
}

func TestKnownTokenIsNotKnownElsewhere(t *testing.T) {
	pool, token := NewPool(nil), tokenOf(idpA(), "alice", nil)
	sources := compile(t, pool, jwtOf(t, idpA(), "")+jwtOf(t, idpA(), "from: {header: x-token}, audience_claim: azp"))
	expect(t, sources, withBearer(token), "as alice")
	expect(t, sources, with("x-token: "+token), "invalid_token: azp")
	expect(t, compile(t, pool, jwtOf(t, idpA(), "audience_claim: azp")), withBearer(token), "invalid_token: azp")
}

func TestKeyFileIsReadAgain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		file := writeFile(t, "jwks.json", idpA().JWKS())
		sources := compile(t, NewPool(nil), fmt.Sprintf("- jwt: {issuer: https://a.test, audiences: [docs], jwks_file: %q}", file))
		old, next := withBearer(tokenOf(idpA(), "alice", nil)), withBearer(tokenOf(idpB(), "bob", claims{"iss": idpA().URL()}))
		for _, step := range []struct{ content, old, next string }{
			{`{"keys": [`, "as alice", "invalid_token"},
			{string(idpB().JWKS()), "invalid_token", "as bob"},
			{`{"keys": []}`, "invalid_token", "invalid_token"},
		} {
			if err := os.WriteFile(file, []byte(step.content), 0o600); err != nil {
				t.Fatal(err)
			}
			time.Sleep(time.Second)
			expect(t, sources, old, step.old)
			expect(t, sources, next, step.next)
		}
	})
}

func TestTokenInAHeaderOrCookie(t *testing.T) {
	sources := compile(t, NewPool(nil), jwtOf(t, idpA(), "from: {header: X-Token}")+jwtOf(t, idpA(), "from: {cookie: jwt}"))
	alice, bob := tokenOf(idpA(), "alice", nil), tokenOf(idpA(), "bob", nil)
	old := tokenOf(idpB(), "alice", claims{"iss": idpA().URL(), "exp": in(-time.Hour)})
	for name, c := range map[string]struct {
		lines []string
		want  string
	}{
		"header":                    {[]string{"x-token: " + alice}, "as alice"},
		"header with a scheme":      {[]string{"x-token: Bearer " + alice}, "as alice"},
		"expired header":            {[]string{"x-token: " + old}, "invalid_token: expired"},
		"header twice":              {[]string{"x-token: " + alice, "x-token: " + alice}, "ambiguous_request"},
		"joined headers":            {[]string{"x-token: Bearer " + alice + ",Bearer " + bob}, "ambiguous_request"},
		"header and its look-alike": {[]string{"x-token: " + alice, "x_token: " + bob}, "ambiguous_request"},
		"cookie":                    {[]string{"cookie: a=b; jwt=" + alice}, "as alice"},
		"emptied cookie":            {[]string{"cookie: jwt="}, "anonymous"},
		"expired cookie, key gone":  {[]string{"cookie: jwt=" + old}, "anonymous"},
		"expired cookie and header": {[]string{"cookie: jwt=" + old, "x-token: " + bob}, "as bob"},
		"forged cookie":             {[]string{"cookie: jwt=" + tokenOf(idpB(), "alice", claims{"iss": idpA().URL()})}, "invalid_token"},
		"two cookies":               {[]string{"cookie: jwt=" + alice + "; jwt=" + bob}, "ambiguous_request"},
		"joined cookie lines":       {[]string{"cookie: jwt=" + alice + "; a=b,jwt=" + bob}, "ambiguous_request"},
		"in the wrong place":        {[]string{"authorization: Bearer " + alice}, "invalid_token: No identity source"},
	} {
		t.Run(name, func(t *testing.T) { expect(t, sources, with(c.lines...), c.want) })
	}
}
