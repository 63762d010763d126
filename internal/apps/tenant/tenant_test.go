package tenant_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/authzen-pep/authzen-pep/config"
	"github.com/authzen-pep/authzen-pep/internal/apps/tenant"
)

func load(t *testing.T, text string) (*tenant.Policy, error) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "tenants.yaml")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return tenant.Load(path)
}

func check(t *testing.T, policy *tenant.Policy, namespace, rules string) error {
	t.Helper()
	node, err := config.Parse("rules.yaml", []byte(rules))
	if err != nil {
		t.Fatal(err)
	}
	policy.Check(namespace, node, 1<<20)
	return node.Err()
}

func TestWhatThePlatformCanAllowIsRefusedByDefault(t *testing.T) {
	policy, err := load(t, `
version: 1
namespaces:
  shop:
    hosts: ["*.{namespace}.test"]
    urls: [https://idp.test/realms/shop, "http://*.{namespace}.svc:8080"]
    pdps: [default, billing]
    shadow: true
    pass_on_pdp_error: true
    max_lifetime: 1h
`)
	if err != nil {
		t.Fatal(err)
	}
	for _, rules := range []string{
		"hosts: [www.shop.test]", "pdp: billing", "defaults: {mode: shadow}", `rules: [{mode: "$'shadow'"}]`, "rules: [{on_pdp_error: pass}]",
		"defaults: {cache: {ttl: 1h}}", "rules: [{cache: {stale: 6m}}]", "rules: [{cache: {deny_ttl: 1h}}]",
		"identity: [{jwt: {issuer: 'https://IDP.test:443/realms/shop'}}]", "identity: [{jwt: {jwks_file: a/b, leeway: 1h}}]",
		"identity: [{jwt: {issuer: any, jwks_url: 'https://idp.test/realms/shop/keys'}}]", "identity: [{whoami: {url: 'http://app.shop.svc:8080/me'}}]",
		"identity: [{introspection: {url: 'https://idp.test/realms/shop/x'}}]", "identity: [{introspection: {ttl: 1h}}]",
		"obligations: {audit: {webhook: 'http://audit.shop.svc:8080/'}}", "app_token: {ttl: 1h}",
	} {
		if err := check(t, policy, "shop", rules); err != nil {
			t.Errorf("shop is refused %s: %v", rules, err)
		}
		if err := check(t, policy, "blog", rules); err == nil || !strings.Contains(err.Error(), "the platform does not let the namespace blog") {
			t.Errorf("blog gets %v for %s", err, rules)
		}
	}
	for _, url := range []string{
		"https://idp.test/realms/shopping", "https://idp.test/realms/shop/../hr", "https://idp.test/realms/shop/%2e%2e/hr", "https://idp.test/realms/shop/%252e",
		"https://idp.test.evil.test/realms/shop", "https://idp.test@evil.test/realms/shop", "http://idp.test/realms/shop", "https://idp.test:444/realms/shop",
		"http://app.hr.svc:8080/", "http://app.shop.svc/", "file:///etc/passwd", "http://idp.test:443/realms/shop",
	} {
		if check(t, policy, "shop", "identity: [{whoami: {url: '"+url+"'}}]") == nil {
			t.Errorf("shop may call %s", url)
		}
	}
}

func TestWhatNoTenantMayDo(t *testing.T) {
	policy, _ := tenant.Load("")
	for rules, want := range map[string]string{
		"openapi: [{file: api.yaml}]":                                                    `cannot have the key "openapi"`,
		"decision: {obligations: '[]'}":                                                  `cannot have the key "obligations"`,
		"rules: [{match: {later: 1}}]":                                                   `cannot have the key "later"`,
		"identity: [{later: {}}]":                                                        `cannot have the key "later"`,
		"app_token: {key_file: /etc/authzen-pep/token.pem}":                              "cannot name a file",
		"defaults: {max_body: 2MiB}":                                                     "above the server's PEP_MAX_BODY",
		"identity: [{jwt: {jwks_file: /etc/keys}}]":                                      "cannot name a file",
		"identity: [{jwt: {jwks_file: ../other/key}}]":                                   "cannot name a file",
		"identity: [{jwt: {jwks_file: a/..}}]":                                           "cannot name a file",
		"identity: [{jwt: {jwks_file: a/b, token_file: a/b/c}}]":                         "cannot name a file",
		"identity: [{whoami: {ca_file: ca.crt}}]":                                        "cannot name a file",
		"identity: [{introspection: {client_secret_file: /a/b}}]":                        "cannot name a file",
		"identity: [{jwt: {jwks_file: a/b, tenants: [../hr]}}]":                          "one plain segment",
		"identity: [{jwt: {jwks_file: a/b, tenants: ['.']}}]":                            "one plain segment",
		"identity: [" + strings.Repeat("{jwt: {jwks_file: a/b}},", 17) + "]":             "may name Secrets 16 times",
		"identity: [" + strings.Repeat("peer,", 101) + "]":                               "may have 100",
		"identity: [{jwt: {tenants: [" + strings.Repeat("a,", 101) + "]}}]":              "may have 100",
		"rules: [{require: ['[1]" + strings.Repeat(".map(x, {x: x})", 16) + " == []']}]": "too many macros",
		"login_url: '$optional.of(1)" + strings.Repeat(".optMap(x, {x: x})", 16) + "'":   "too many macros",
		"rules: [" + strings.Repeat("{},", 1001) + "]":                                   "may have 1000",
	} {
		if err := check(t, policy, "shop", rules); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.60s gives %v; want %s", rules, err, want)
		}
	}
	if err := check(t, policy, "shop", "identity: [peer, {jwt: {issuer: a, jwks_file: keys/.jwks.json}}]\nrules: [{cache: false, mode: enforce}]"); err != nil {
		t.Error(err)
	}
}

func TestOrdinaryMacrosAreAllowed(t *testing.T) {
	policy, _ := tenant.Load("")
	chain := "token.groups.filter(g, g.a && g.b && g.c).map(g, g.ids).exists(ids, ids.all(id, id > 1 && id < 9))"
	if err := check(t, policy, "shop", "rules: [{require: ['"+strings.Repeat(chain+" || ", 20)+"false']}]"); err != nil {
		t.Error(err)
	}
}

func TestBadLimitsAreNamed(t *testing.T) {
	_, err := load(t, "version: 1\ndefaults: {shadw: true, urls: [idp.test], hosts: [a/b]}")
	for _, want := range []string{`unknown key "shadw"`, "must be an http or https URL", "is not a host"} {
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v; want %s", err, want)
		}
	}
}
