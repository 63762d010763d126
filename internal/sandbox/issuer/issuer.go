// Package issuer is a small OpenID token issuer for the demo and for tests. It
// publishes discovery metadata and keys, and signs whatever it is asked to.
//
//	idp, err := issuer.Start()
//	defer idp.Close()
//	token, err := idp.Token("alice", "docs", nil) // iss is idp.URL()
package issuer

import (
	"context"
	"crypto/rand"
	"crypto/rsa"
	"fmt"
	"maps"
	"net"
	"net/http"
	"sync"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-json-experiment/json"

	"github.com/authzen-pep/authzen-pep/internal/lib/canon"
	"github.com/authzen-pep/authzen-pep/internal/lib/panics"
)

// Where the issuer serves its documents, below its URL.
const (
	DiscoveryPath = "/.well-known/openid-configuration"
	JWKSPath      = "/jwks.json"
)

// Issuer signs tokens with RS256. It is safe for concurrent use.
type Issuer struct {
	url    string
	server *http.Server // nil unless made by Start
	flow   codeFlow

	mu   sync.Mutex
	keys []jose.JSONWebKey // private; all are published, and the last one signs
}

// New returns an issuer with one fresh key. Its URL is the iss of its tokens,
// and is where the caller serves it, if at all.
func New(url string) (*Issuer, error) {
	i := &Issuer{url: url, flow: codeFlow{grants: map[string]grant{}}}
	if err := i.Rotate(); err != nil {
		return nil, err
	}
	return i, nil
}

// Start returns an issuer that serves itself on a free loopback port.
func Start() (*Issuer, error) {
	listener, err := new(net.ListenConfig).Listen(context.Background(), "tcp", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	i, err := New("http://" + listener.Addr().String())
	if err != nil {
		_ = listener.Close()
		return nil, err
	}
	i.server = &http.Server{Handler: i, ReadHeaderTimeout: 10 * time.Second}
	// Serve closes the listener even after a panic, so callers get an error.
	go func() { _ = panics.Catch(nil, "serving keys", func() { _ = i.server.Serve(listener) }) }()
	return i, nil
}

// Close stops the server that [Start] started. Signing goes on working.
func (i *Issuer) Close() {
	if i.server != nil {
		_ = i.server.Close()
	}
}

// URL is the issuer's identifier.
func (i *Issuer) URL() string { return i.url }

// Token signs a token for the subject and audience that is valid for
// an hour. Claims are added, and replace those of the same name; one that
// is nil is left out.
func (i *Issuer) Token(subject, audience string, claims map[string]any) (string, error) {
	now := time.Now()
	all := map[string]any{"iss": i.url, "sub": subject, "aud": audience, "iat": now.Unix(), "exp": now.Add(time.Hour).Unix()}
	maps.Copy(all, claims)
	maps.DeleteFunc(all, func(_ string, value any) bool { return value == nil })
	return i.Sign(all)
}

// Sign signs exactly these claims with the newest key.
func (i *Issuer) Sign(claims map[string]any) (string, error) {
	payload, err := canon.Append(nil, claims)
	if err != nil {
		return "", fmt.Errorf("encoding the claims: %w", err)
	}
	i.mu.Lock()
	key := i.keys[len(i.keys)-1]
	i.mu.Unlock()
	signer, err := jose.NewSigner(jose.SigningKey{Algorithm: jose.RS256, Key: key}, new(jose.SignerOptions).WithType("JWT"))
	if err != nil {
		return "", err
	}
	signed, err := signer.Sign(payload)
	if err != nil {
		return "", err
	}
	return signed.CompactSerialize()
}

// Rotate signs with a new key from now on. Older keys stay published until
// [Issuer.Withdraw].
func (i *Issuer) Rotate() error {
	key, err := rsa.GenerateKey(rand.Reader, 2048)
	if err != nil {
		return fmt.Errorf("making a signing key: %w", err)
	}
	i.mu.Lock()
	defer i.mu.Unlock()
	i.keys = append(i.keys, jose.JSONWebKey{Key: key, KeyID: rand.Text(), Algorithm: string(jose.RS256), Use: "sig"})
	return nil
}

// Withdraw stops publishing every key but the newest.
func (i *Issuer) Withdraw() {
	i.mu.Lock()
	defer i.mu.Unlock()
	i.keys = i.keys[len(i.keys)-1:]
}

// JWKS returns the public keys as a JSON Web Key Set, fit for a jwks_file.
func (i *Issuer) JWKS() []byte {
	i.mu.Lock()
	defer i.mu.Unlock()
	var set jose.JSONWebKeySet
	for _, key := range i.keys {
		set.Keys = append(set.Keys, key.Public())
	}
	data, _ := json.Marshal(set) // RSA public keys always have a JSON form
	return data
}

// ServeHTTP serves [DiscoveryPath], [JWKSPath] and the code flow.
func (i *Issuer) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Content-Type", "application/json")
	switch r.URL.Path {
	case DiscoveryPath:
		_ = json.MarshalWrite(w, map[string]any{
			"issuer":                                i.url,
			"authorization_endpoint":                i.url + AuthorizePath,
			"token_endpoint":                        i.url + TokenPath,
			"end_session_endpoint":                  i.url + LogoutPath,
			"jwks_uri":                              i.url + JWKSPath,
			"id_token_signing_alg_values_supported": []jose.SignatureAlgorithm{jose.RS256},
		})
	case AuthorizePath:
		i.authorize(w, r)
	case TokenPath:
		i.redeem(w, r)
	case LogoutPath:
		logOut(w, r)
	case JWKSPath:
		_, _ = w.Write(i.JWKS())
	default:
		http.NotFound(w, r)
	}
}
