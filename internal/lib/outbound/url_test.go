package outbound_test

import (
	"net/url"
	"testing"

	"github.com/authzen-pep/authzen-pep/internal/lib/outbound"
)

func TestOriginAndPort(t *testing.T) {
	for text, want := range map[string]string{
		"HTTPS://App.test:443/a?b": "https://app.test 443",
		"https://app.test:80":      "https://app.test:80 80",
		"http://app.test:":         "http://app.test 80",
		"http://app.test:8080":     "http://app.test:8080 8080",
		"http://[::80]":            "http://[::80] 80",
		"capacitor://localhost":    "capacitor://localhost ",
	} {
		u, err := url.Parse(text)
		if err != nil {
			t.Fatal(err)
		}
		if got := outbound.Origin(u) + " " + outbound.Port(u); got != want {
			t.Errorf("%s gives %q; want %q", text, got, want)
		}
	}
}
