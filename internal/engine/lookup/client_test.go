package lookup_test

import (
	"encoding/pem"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/authzen-pep/authzen-pep/authzen"
	"github.com/authzen-pep/authzen-pep/e2e/rig"
	"github.com/authzen-pep/authzen-pep/internal/engine/lookup"
	"github.com/authzen-pep/authzen-pep/mapping"
	"github.com/authzen-pep/authzen-pep/pep"
)

func TestAllThatBearsOnAReplyIsInItsKey(t *testing.T) {
	seen := map[lookup.Key]bool{lookup.KeyOf("other", &mapping.Lookup{}): true}
	for _, call := range []mapping.Lookup{
		{},
		{Method: "a"},
		{URL: "a"},
		{Body: "a"},
		{CAFile: "a"},
		{TTL: time.Second},
		{Headers: pep.Headers{{Name: "a", Value: "bc"}}},
		{Headers: pep.Headers{{Name: "ab", Value: "c"}}},
	} {
		key := lookup.KeyOf("app", &call)
		if seen[key] {
			t.Errorf("%+v has the key of another call", call)
		}
		seen[key] = true
	}
}

func TestAReplyComesOverTLSAndExpires(t *testing.T) {
	service := httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, `"yes"`) }))
	defer service.Close()
	client := lookup.New(nil, nil)
	defer client.Close()
	call := &mapping.Lookup{Method: http.MethodGet, URL: service.URL + "/private?key=private", TTL: 50 * time.Millisecond}
	if _, err := client.Fetch(t.Context(), "app", call, lookup.KeyOf("app", call), authzen.Call{}); err == nil || !strings.Contains(err.Error(), "ca_file names") || strings.Contains(err.Error(), "/private") {
		t.Errorf("an unknown authority gives %v", err)
	}
	call.CAFile = rig.WriteFile(t, t.TempDir(), "ca.pem", string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: service.Certificate().Raw})))
	if reply, err := client.Fetch(t.Context(), "app", call, lookup.KeyOf("app", call), authzen.Call{}); err != nil || reply.Value != "yes" {
		t.Fatalf("got %v, %v", reply, err)
	}
	rig.Eventually(t, "the reply to expire", func() bool {
		_, cached := client.Cached(lookup.KeyOf("app", call))
		return !cached
	})
}
