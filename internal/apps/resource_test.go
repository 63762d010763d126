package apps_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/authzen-pep/authzen-pep/internal/apps"
	"github.com/authzen-pep/authzen-pep/internal/apps/tenant"
)

func TestATenantsIssuerCannotSendTheServerElsewhere(t *testing.T) {
	var calls atomic.Int64
	keys := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { calls.Add(1) }))
	defer keys.Close()
	issuer := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		fmt.Fprintf(w, `{"issuer": %q, "jwks_uri": %q}`, "http://"+r.Host, keys.URL+"/keys")
	}))
	defer issuer.Close()
	text := fmt.Sprintf("version: 1\ndefaults: {urls: [%[1]q]}\nnamespaces: {trusted: {urls: [%[1]q, %[2]q]}}", issuer.URL, keys.URL)
	policy, err := tenant.Load(filepath.Join(newFolder(t, map[string]string{"limits.yaml": text}).dir, "limits.yaml"))
	if err != nil {
		t.Fatal(err)
	}
	store, err := apps.Load("", apps.Options{Tenants: policy, Resources: true})
	if err != nil {
		t.Fatal(err)
	}
	defer store.Close()
	c, spec := cluster{Store: store, t: t}, fmt.Sprintf("version: 1\nidentity: [{jwt: {issuer: %q, audiences: [a]}}]", issuer.URL)
	admitted := c.SetResources([]apps.Resource{c.resource("shop", 1, spec), c.resource("trusted", 2, spec)})

	err = admitted[0].App.Identity.Probe(t.Context())
	if err == nil || !strings.Contains(err.Error(), "does not let the namespace shop call "+keys.URL) || calls.Load() != 0 {
		t.Errorf("shop gets %v after %d calls", err, calls.Load())
	}
	if err := admitted[1].App.Identity.Probe(t.Context()); calls.Load() == 0 {
		t.Errorf("the keys of trusted were not fetched: %v", err)
	}
}
