package engine_test

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/pem"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"
	"github.com/go-json-experiment/json"

	"github.com/authzen-pep/authzen-pep/e2e/rig"
	"github.com/authzen-pep/authzen-pep/internal/engine"
	"github.com/authzen-pep/authzen-pep/internal/engine/block"
	"github.com/authzen-pep/authzen-pep/internal/engine/proxy"
	"github.com/authzen-pep/authzen-pep/internal/request"
	"github.com/authzen-pep/authzen-pep/pep"
)

// appTokenKey is the line of a rules file that asks for a token, with a new key.
func appTokenKey(t testing.TB, useRSA bool, more string) string {
	t.Helper()
	var key any
	var err error
	if useRSA {
		key, err = rsa.GenerateKey(rand.Reader, 2048)
	} else {
		key, err = ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	}
	rig.Must(t, err)
	der, err := x509.MarshalPKCS8PrivateKey(key)
	rig.Must(t, err)
	file := rig.WriteFile(t, t.TempDir(), "key.pem", string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der})))
	return "app_token: {header: x-token, issuer: gateway, audience: docs, key_file: " + file + more + "}"
}

func withAppToken(t testing.TB, useRSA bool, more string, options engine.Options) *pipeline {
	t.Helper()
	return newPipeline(t, appTokenKey(t, useRSA, more)+`
hosts: [docs.test]
rules:
- {match: {path: /member}, access: authenticated}
- {match: {path: /asked}}
- {match: {path: /trial}, mode: shadow}
- {match: {path: /excused}, on_pdp_error: pass, cache: false}
- {match: {path: /body}, evaluation: {resource: {type: a, id: $request.body.id}}}`, options)
}

func wantToken(t *testing.T, verdict pep.Verdict, want bool) {
	t.Helper()
	has, removed := strings.HasPrefix(verdict.Set.Get("x-token"), "eyJ"), slices.Contains(verdict.Remove, "x-token")
	if !verdict.Pass || has != want || removed == want {
		t.Errorf("want a pass with a token (%t), and got %+v", want, verdict)
	}
}

func TestAPolledCheckNeverSignsAToken(t *testing.T) {
	for _, useRSA := range []bool{false, true} {
		log, lines := openLog(t)
		p := withAppToken(t, useRSA, "", engine.Options{Log: log})
		// The credential is known after this, and a refusal must not have cost a signature.
		sent := p.request("GET /asked", "bob")
		p.want("refuse denied", sent)

		sent.Target = "/trial" // Shadow mode must wait too, and not pass the request without a token.
		c := p.Begin(&proxy.Call{Request: *sent})
		step(t, c, c.Poll, engine.MustWait)
		wantToken(t, step(t, c, c.Run, engine.Done), true)

		sent.Target = "/member"
		c = p.Begin(&proxy.Call{Request: *sent})
		wantToken(t, step(t, c, c.Poll, engine.Done), true)
		wantLines(t, lines(), "/asked", "/trial", "/member")
	}
}

func TestEveryPassWithAnIdentityHasAToken(t *testing.T) {
	p := withAppToken(t, false, "", engine.Options{})
	wantToken(t, p.want("pass permitted", p.request("GET /asked", "alice")), true)
	p.pdp.Reply(http.StatusServiceUnavailable, "")
	wantToken(t, p.want("pass pdp_unavailable", p.request("GET /excused", "bob")), true)

	p = withAppToken(t, false, "", engine.Options{Shadow: true})
	wantToken(t, p.want("pass denied", p.request("GET /asked", "bob")), true)
	wantToken(t, p.want("pass no_rule", p.request("GET /other", "bob")), true)
	wantToken(t, p.want("pass invalid_token", p.request("GET /asked", "", "authorization: Bearer junk", "x-token: eyJ")), false)

	sent := p.request("POST /body", "alice", "content-type: application/json", "content-length: 9")
	sent.BodyState = pep.BodyUnsent
	c := p.Begin(&proxy.Call{Request: *sent, FetchesBody: true})
	step(t, c, c.Run, engine.NeedsBody)
	c.Fail(proxy.ErrNoRoom)
	wantToken(t, c.Verdict(), true)
}

func TestALoginGivesTheAppAToken(t *testing.T) {
	blocks := new(block.List)
	p := newLoginPipeline(t, appTokenKey(t, false, ", ttl: 1h, claims: {name: $token.name}")+`
rules:
- {match: {path: /member}, access: authenticated}
- {match: {path: /open}, access: public}`, engine.Options{Blocks: blocks}, "session: 10m", "claims: {name: $token.sub}")
	session := p.logIn("/member")
	with := func(target string) *pep.Request { return p.request("GET "+target, "", session, "x-token: eyJ") }

	verdict := p.want("pass authenticated", with("/member"))
	var keys jose.JSONWebKeySet
	rig.Must(t, json.Unmarshal(p.apps.Apps()[0].Token.KeySet(), &keys))
	token, err := jwt.ParseSigned(verdict.Set.Get("x-token"), []jose.SignatureAlgorithm{jose.ES256})
	rig.Must(t, err)
	var claims struct {
		jwt.Claims
		Name string `json:"name"`
	}
	rig.Must(t, token.Claims(keys.Keys[0], &claims))
	rig.Must(t, claims.Validate(jwt.Expected{Issuer: "gateway", Subject: "alice", AnyAudience: jwt.Audience{"docs"}}))
	if left := time.Until(claims.Expiry.Time()); claims.Name != "alice" || left > 10*time.Minute || !slices.Contains(verdict.Remove, "cookie") {
		t.Errorf("the app gets %+v for %s, and loses %q", claims, left, verdict.Remove)
	}
	wantToken(t, p.want("pass public", with("/open")), false)

	// The token that is cached now outlasts neither a block nor a logout.
	blocks.Merge(block.Entry{Key: block.Key{Kind: block.Block, Name: "alice"}, At: 1})
	p.want("refuse blocked", with("/member"))
	blocks.Merge(block.ForLogout(p.issuer.URL(), "alice", "", time.Now(), time.Hour)[0])
	p.want("refuse unauthenticated", with("/member"))
}

func TestAMisdirectedRequestGetsNoToken(t *testing.T) {
	p := withAppToken(t, false, "", engine.Options{Shadow: true})
	sent := p.request("GET /member", "alice")
	sent.Extensions = map[string]string{request.AppExtension: "docs"}
	wantToken(t, p.Check(t.Context(), sent), true)
	sent.Host = "other.test"
	wantToken(t, p.Check(t.Context(), sent), false)
}

func TestWithoutItsTokenARequestPassesOnlyInShadowMode(t *testing.T) {
	const unmappable = ", claims: {email: $token.email}"
	p := withAppToken(t, false, unmappable, engine.Options{})
	p.want("refuse mapping_error", p.request("GET /asked", "alice"))
	p.want("refuse denied", p.request("GET /asked", "bob"))
	p.pdp.Reply(http.StatusServiceUnavailable, "")
	p.want("refuse mapping_error", p.request("GET /excused", "alice"))

	p = withAppToken(t, false, unmappable, engine.Options{Shadow: true})
	wantToken(t, p.want("pass mapping_error", p.request("GET /asked", "alice", "x-token: eyJ")), false)
}

func TestAForgedTokenThatCannotBeRemovedIsRefused(t *testing.T) {
	p := withAppToken(t, false, "", engine.Options{Shadow: true})
	for user, header := range map[string]string{"": "x-token: eyJ", "alice": "x_token: eyJ"} {
		sent := p.request("GET /member", user, header)
		sent.CannotRemove = true
		p.want("refuse bad_request", sent)
	}
}

func BenchmarkHitWithAnAppToken(b *testing.B) {
	for name, p := range map[string]*pipeline{
		"with":    withAppToken(b, false, ", claims: {name: $token.sub}", engine.Options{}),
		"without": newPipeline(b, "hosts: [docs.test]\nrules: [{match: {path: /asked}}]", engine.Options{}),
	} {
		sent := p.request("GET /asked", "alice")
		p.want("pass permitted", sent)
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				p.Check(b.Context(), sent)
			}
		})
	}
}
