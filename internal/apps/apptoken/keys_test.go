package apptoken

import (
	"crypto/ecdh"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"fmt"
	"math/big"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func TestEachFormOfKeySigns(t *testing.T) {
	sec1 := block("EC PRIVATE KEY", must(x509.MarshalECPrivateKey(ecKey(elliptic.P256()))))
	for name, c := range map[string]struct{ keys, algorithm string }{
		"P-256":           {newKey(), "ES256"},
		"P-384":           {private(ecKey(elliptic.P384())), "ES384"},
		"P-521":           {private(ecKey(elliptic.P521())), "ES512"},
		"Ed25519":         {private(ed25519.NewKeyFromSeed(make([]byte, 32))), "EdDSA"},
		"RSA":             {private(rsaKey()), "RS256"},
		"PKCS 1":          {block("RSA PRIVATE KEY", x509.MarshalPKCS1PrivateKey(rsaKey())), "RS256"},
		"with parameters": {block("EC PARAMETERS", []byte{6}) + sec1, "ES256"},
		"from Windows":    {"\uFEFF" + strings.ReplaceAll(sec1+"\n\n", "\n", "\r\n"), "ES256"},
		"a key twice":     {private(rsaKey()) + "# the same\n" + public(rsaKey()), "RS256"},
	} {
		a := newApp(t, "", c.keys)
		if claims, err := a.verify(a.token(alice)); err != nil || claims["sub"] != "alice" {
			t.Errorf("%s: got %v, %v", name, claims, err)
		}
		if keys := a.published().Keys; len(keys) != 1 || keys[0].Algorithm != c.algorithm {
			t.Errorf("%s: published %s", name, a.KeySet())
		}
	}
}

func TestKeyFilesThatCannotBeUsed(t *testing.T) {
	rsaOf := func(bits uint) string {
		return block("PUBLIC KEY", must(x509.MarshalPKIXPublicKey(&rsa.PublicKey{N: new(big.Int).Lsh(big.NewInt(1), bits-1), E: 65537})))
	}
	key := newKey()
	for _, c := range [][2]string{
		{"", "holds no key"},
		{"a shared secret", "holds no key"},
		{key[:60] + "\n" + newKey(), "damaged"},
		{key + newKey()[:60], "damaged"},
		{public(rsaKey()) + key, "must be a private one"},
		{key + block("CERTIFICATE", []byte{1}), `key 2: it is a "CERTIFICATE"`},
		{block("ENCRYPTED PRIVATE KEY", []byte{1}), "encrypted"},
		{key + rsaOf(2047), "2048 to 4096 bits"},
		{key + rsaOf(4097), "2048 to 4096 bits"},
		{block("RSA PRIVATE KEY", make([]byte, 5000)), "2048 to 4096 bits"},
		{private(ecKey(elliptic.P224())), "not of the kind"},
		{private(must(ecdh.X25519().GenerateKey(rand.Reader))), "not of the kind"},
		{strings.Repeat(key, 9), "may hold 8"},
	} {
		_, err := compile(t, NewPool(nil), usual, c[0])
		if got := fmt.Sprint(err); !strings.Contains(got, c[1]) || strings.Contains(got, key[40:70]) {
			t.Errorf("%.40q: got %v, want %q", c[0], err, c[1])
		}
	}
}

func TestKeysFromSeveralFiles(t *testing.T) {
	other := newApp(t, "", newKey())
	settings := strings.Replace(usual, "key.pem", "[key.pem, "+filepath.Join(other.dir, "key.pem")+"]", 1)
	a := must(compile(t, NewPool(nil), settings, newKey()))
	must(a.verify(other.token(alice)))
	if _, err := other.verify(a.token(alice)); err == nil {
		t.Error("the second file's key signs")
	}
	if _, err := compile(t, NewPool(nil), settings, ""); err == nil {
		t.Error("the second file's key takes the place of an empty first file")
	}
}

func TestKeysRotateWithoutALoad(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		old, next := ecKey(elliptic.P256()), newKey()
		a := newApp(t, "", private(old))
		change := func(keys string) string {
			a.writeKeys(keys)
			time.Sleep(time.Second)
			return a.token(alice)
		}
		first := a.token(alice)
		if change("half written") != first {
			t.Error("a bad file replaced the keys")
		}
		announced := change(private(old) + next)
		if len(a.published().Keys) != 2 {
			t.Errorf("the next key is not published: %s", a.KeySet())
		}
		second := change(next + public(old))
		for _, token := range []string{first, announced, second} {
			must(a.verify(token))
		}
		must(a.verify(change(next)))
		must(a.verify(second))
		for _, token := range []string{first, announced} {
			if _, err := a.verify(token); err == nil {
				t.Error("a token of the old key still verifies")
			}
		}
	})
}
