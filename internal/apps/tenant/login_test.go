package tenant_test

import (
	"fmt"
	"strings"
	"testing"
)

func TestWhatATenantsLoginMayUse(t *testing.T) {
	policy, err := load(t, "version: 1\ndefaults: {urls: [https://idp.test/shop]}\nnamespaces: {slow: {max_lifetime: 8h}}")
	if err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct{ namespace, settings, want string }{
		{"shop", "issuer: 'https://idp.test/shop', key_file: [a/b, a/c], client_secret_file: a/d, session: 1h, url: 'https://shop.test'", "<nil>"},
		{"shop", "issuer: 'https://idp.test/hr'", "does not let the namespace shop call"},
		{"shop", "key_file: /etc/key", "cannot name a file"},
		{"shop", "key_file: [a/b, ../../key]", "cannot name a file"},
		{"shop", "client_secret_file: /etc/key", "cannot name a file"},
		{"shop", "ca_file: /etc/key", "cannot name a file"},
		{"shop", "session: 8h", "session above 1h"},
		{"slow", "session: 8h", "<nil>"},
	} {
		if err := check(t, policy, c.namespace, "identity: [{login: {"+c.settings+"}}]"); !strings.Contains(fmt.Sprint(err), c.want) {
			t.Errorf("%+v gives %v", c, err)
		}
	}
}
