package apptoken

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-json-experiment/json"
	"github.com/golang-jwt/jwt/v5"

	"github.com/authzen-pep/authzen-pep/config"
	"github.com/authzen-pep/authzen-pep/pep"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func block(kind string, der []byte) string {
	return string(pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}))
}

func private(key any) string { return block("PRIVATE KEY", must(x509.MarshalPKCS8PrivateKey(key))) }

func public(key crypto.Signer) string {
	return block("PUBLIC KEY", must(x509.MarshalPKIXPublicKey(key.Public())))
}

func ecKey(curve elliptic.Curve) *ecdsa.PrivateKey {
	return must(ecdsa.GenerateKey(curve, rand.Reader))
}

func newKey() string { return private(ecKey(elliptic.P256())) }

var rsaKey = sync.OnceValue(func() *rsa.PrivateKey { return must(rsa.GenerateKey(rand.Reader, 2048)) })

// app is a signer with the folder of its key file.
type app struct {
	*Signer
	t   testing.TB
	dir string
}

const usual = "header: x-token\nissuer: gateway\naudience: shop\nkey_file: key.pem\n"

func compile(t testing.TB, pool *Pool, settings, keys string) (app, error) {
	t.Helper()
	a := app{t: t, dir: t.TempDir()}
	a.writeKeys(keys)
	n := must(config.Parse(filepath.Join(a.dir, "rules.yaml"), []byte(settings)))
	a.Signer = pool.Compile(n)
	return a, n.Err()
}

func newApp(t testing.TB, more, keys string) app {
	t.Helper()
	return must(compile(t, NewPool(slog.New(slog.DiscardHandler)), usual+more, keys))
}

func (a app) writeKeys(keys string) {
	if err := os.WriteFile(filepath.Join(a.dir, "key.pem"), []byte(keys), 0o600); err != nil {
		a.t.Fatal(err)
	}
}

func caller(claims map[string]any) Caller {
	subject, _ := claims["sub"].(string)
	return Caller{Subject: subject, Claims: claims}
}

func (a app) token(claims map[string]any) string {
	a.t.Helper()
	value, err := a.Header(a.t.Context(), caller(claims))
	if err != nil {
		a.t.Fatal(err)
	}
	return value
}

func (a app) published() (set jose.JSONWebKeySet) {
	a.t.Helper()
	if err := json.Unmarshal(a.KeySet(), &set); err != nil || strings.Contains(string(a.KeySet()), `"d"`) {
		a.t.Fatalf("the key set is unreadable or has a private key: %v", err)
	}
	return set
}

// verify checks a token against the published keys, with another library than the one that signed it.
func (a app) verify(token string) (jwt.MapClaims, error) {
	claims, set := jwt.MapClaims{}, a.published()
	_, err := jwt.ParseWithClaims(token, claims, func(token *jwt.Token) (any, error) {
		kid, _ := token.Header["kid"].(string)
		if keys := set.Key(kid); len(keys) == 1 && keys[0].Algorithm == token.Method.Alg() {
			return keys[0].Key, nil
		}
		return nil, errors.New("no such key")
	}, jwt.WithIssuer("gateway"), jwt.WithAudience("shop"), jwt.WithExpirationRequired(), jwt.WithIssuedAt())
	return claims, err
}

func codeOf(err error) pep.Code {
	if refusal, is := errors.AsType[*pep.Refusal](err); is {
		return refusal.Code
	}
	return ""
}

var alice = map[string]any{"sub": "alice"}
