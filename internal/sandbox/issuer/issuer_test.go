package issuer_test

import (
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-json-experiment/json"

	"github.com/authzen-pep/authzen-pep/internal/lib/canon"
	"github.com/authzen-pep/authzen-pep/internal/sandbox/issuer"
)

func get(t *testing.T, idp *issuer.Issuer, url string, into any) {
	t.Helper()
	reply := httptest.NewRecorder()
	idp.ServeHTTP(reply, httptest.NewRequestWithContext(t.Context(), http.MethodGet, url, nil))
	if err := json.Unmarshal(reply.Body.Bytes(), into); err != nil {
		t.Fatalf("GET %s: %v", url, err)
	}
}

// verify finds the keys as a relying party would.
func verify(t *testing.T, idp *issuer.Issuer, token string) (map[string]any, error) {
	t.Helper()
	var metadata struct {
		Keys string `json:"jwks_uri"`
	}
	get(t, idp, idp.URL()+issuer.DiscoveryPath, &metadata)
	var keys jose.JSONWebKeySet
	get(t, idp, metadata.Keys, &keys)
	for _, key := range keys.Keys {
		if !key.IsPublic() {
			t.Fatal("a private key is published")
		}
	}
	signed, err := jose.ParseSignedCompact(token, []jose.SignatureAlgorithm{jose.RS256})
	if err != nil {
		t.Fatal(err)
	}
	payload, err := signed.Verify(keys)
	if err != nil {
		return nil, err
	}
	return canon.DecodeObject(payload)
}

func TestTokensVerifyUntilTheirKeyIsWithdrawn(t *testing.T) {
	idp, err := issuer.Start()
	if err != nil {
		t.Fatal(err)
	}
	defer idp.Close()
	old, err := idp.Token("alice", "docs", map[string]any{"iat": nil, "n": 7})
	if err != nil {
		t.Fatal(err)
	}
	if err := idp.Rotate(); err != nil {
		t.Fatal(err)
	}
	claims, err := verify(t, idp, old)
	if _, has := claims["iat"]; err != nil || has || claims["sub"] != "alice" || claims["iss"] != idp.URL() || claims["n"] != canon.Number("7") {
		t.Fatalf("after a rotation: %v, %v", claims, err)
	}
	idp.Withdraw()
	if _, err := verify(t, idp, old); err == nil {
		t.Error("a token verifies after its key was withdrawn")
	}
	fresh, err := idp.Token("bob", "docs", nil)
	if err != nil {
		t.Fatal(err)
	}
	if _, err := verify(t, idp, fresh); err != nil {
		t.Errorf("the newest key: %v", err)
	}
}
