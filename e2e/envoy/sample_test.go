package envoy_test

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/authzen-pep/authzen-pep/e2e/rig"
	"github.com/authzen-pep/authzen-pep/pep"
)

// sample returns the sample's rules and bootstrap with the rig's addresses.
func sample(t *testing.T) rig.Options {
	t.Helper()
	addresses := strings.NewReplacer("https://idp.example.com", "{{issuer}}",
		"port_value: 10000", "port_value: 0", "port_value: 9191", "port_value: {{pep_port}}", "port_value: 8080", "port_value: {{app_port}}",
		"timeout: 2s", "timeout: 30s")
	return rig.Options{
		Rules: addresses.Replace(rig.ReadFile(t, rig.Root("deploy", "envoy", "rules.yaml"))),
		Envoy: rig.EnvoyOptions{Bootstrap: addresses.Replace(rig.ReadFile(t, rig.Root("deploy", "envoy", "envoy.yaml")))},
	}
}

func TestTheSampleIsCurrentAndWorks(t *testing.T) {
	t.Parallel()
	printed := rig.Run(t, "proxy-config", "envoy", "--rules", rig.Root("deploy", "envoy", "rules.yaml")).OK(t)
	if printed != rig.ReadFile(t, rig.Root("deploy", "envoy", "envoy.yaml")) {
		t.Error("in deploy/envoy, run: authzen-pep proxy-config envoy > envoy.yaml")
	}
	s := rig.Start(t, sample(t))
	s.PDP.Decide(permitAlice)
	s.Post(t, "/orders", jsonType, `{"product": "tea"}`, s.Bearer(t, "bob")).Refused(t, pep.Denied)
	seen := s.Post(t, "/orders", jsonType, `{"product": "tea"}`, s.Bearer(t, "alice")).Passed(t)
	if asked := s.PDP.Questions(t)[1].Resource.ID; asked != "tea" || seen.Header.Get("X-User") != "alice" {
		t.Errorf("the PDP was asked about %v, and the app got %v", asked, seen.Header)
	}
}

func TestMutualTLSAsDocumented(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	writeCertificate(t, dir)
	snippet := regexp.MustCompile("(?s)```yaml\n(transport_socket:.*?)\n```").FindStringSubmatch(rig.ReadFile(t, rig.Root("docs", "guides", "envoy.md")))[1]
	snippet = strings.NewReplacer("\n", "\n    ", "/etc/envoy", dir).Replace("\n" + snippet)
	options := sample(t)
	plain := options.Envoy
	options.Envoy.Bootstrap = strings.Replace(plain.Bootstrap, "- name: authzen_pep", "- name: authzen_pep"+snippet, 1)
	options.Env = rig.Env{"PEP_TLS_CERT_FILE": dir + "/ca.crt", "PEP_TLS_KEY_FILE": dir + "/envoy.key", "PEP_TLS_CLIENT_CA_FILE": dir + "/ca.crt"}
	s := rig.Start(t, options)
	s.Get(t, "/", s.Bearer(t, "alice")).Passed(t)
	s.Behind(t, plain).Get(t, "/", s.Bearer(t, "alice")).Stopped(t, http.StatusServiceUnavailable)
}

// writeCertificate writes one self-signed certificate that serves as the CA's and as both ends'.
func writeCertificate(t *testing.T, dir string) {
	t.Helper()
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		t.Fatal(err)
	}
	template := &x509.Certificate{
		DNSNames: []string{"authzen-pep.internal"}, NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(time.Hour),
		IsCA: true, BasicConstraintsValid: true,
	}
	template.Subject.CommonName = "test"
	certificate, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	if err != nil {
		t.Fatal(err)
	}
	private, err := x509.MarshalPKCS8PrivateKey(key)
	if err != nil {
		t.Fatal(err)
	}
	for _, name := range []string{"ca.crt", "envoy.crt"} {
		rig.WriteFile(t, dir, name, string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate})))
	}
	rig.WriteFile(t, dir, "envoy.key", string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: private})))
}

func TestUnixSocketsAndHostNames(t *testing.T) {
	t.Parallel()
	dir, err := os.MkdirTemp("", "pep") //nolint:usetesting // t.TempDir can be too long for a socket's path
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	s := rig.Start(t, rig.Options{Rules: askAboutAll, Env: rig.Env{"PEP_GRPC_ADDR": "unix:" + filepath.Join(dir, "grpc")}})
	_, port, _ := net.SplitHostPort(s.App.Addr)
	bootstrap := s.Run(t, "proxy-config", "envoy", "--listen", "localhost:0", "--admin", "127.0.0.1:0", "--app", "localhost:"+port).OK(t)
	s.Behind(t, rig.EnvoyOptions{Bootstrap: bootstrap}).Get(t, "/").Passed(t)
}

// A rule that reads a body is misconfigured on a route that is not buffered, so
// each pass shows that Envoy reads a route as the server reads its rule.
func TestEverySpellingOfARouteIsBuffered(t *testing.T) {
	t.Parallel()
	const reading = `anonymous: true, evaluation: {context: {id: $request.body.id}}`
	long := strings.Repeat("/a-long-segment", 40)
	s := rig.Start(t, rig.Options{Files: map[string]string{
		"lenient.yaml": `
version: 1
hosts: ["*.example.com"]
identity: [peer]
app: {path_case: insensitive, trailing_slash: ignore, double_slashes: merge, semicolons: strip, method_override: follow}
rules:
  - {match: {methods: [PUT], path: "/café/{id}:save"}, ` + reading + `}
  - {match: {methods: [PUT], path: ` + long + `}, ` + reading + `}
`,
		"plain.yaml": `
version: 1
hosts: [files.example.com]
rules: [{match: {path: "/{rest...}"}, access: public}]
`,
	}})
	body, kind := `{"id": 1}`, "Content-Type: "+jsonType
	for _, request := range []rig.Request{
		{Method: "PUT", Target: "/caf%C3%A9/1:save?a=b", Headers: []string{kind}, Body: body},
		{Method: "PUT", Target: "//%43AF%c3%89;v=1//1%3aSAVE/", Headers: []string{kind}, Body: body},
		{Method: "PUT", Target: long, Headers: []string{kind}, Body: body},
		{Method: "POST", Target: long, Headers: []string{kind, "X-HTTP-Method-Override: put"}, Body: body},
		{Method: "POST", Target: long + "?_method=PUT", Headers: []string{kind}, Body: body},
		{Method: "POST", Target: long, Headers: []string{"Content-Type: " + formType}, Body: "_method=PUT&id=1"},
	} {
		request.Host = "Shop.Example.com:8443"
		s.Do(t, request).Passed(t)
	}
	s.Do(t, rig.Request{Method: "PUT", Host: "files.example.com", Target: long, Body: strings.Repeat("x", 2<<20)}).Passed(t)
}

func TestProxyConfigExplainsBadInput(t *testing.T) {
	t.Parallel()
	rules := rig.Root("deploy", "envoy", "rules.yaml")
	for want, args := range map[string][]string{
		`"envoy"`:            {"proxy-config", "apache"},
		"must be host:port":  {"proxy-config", "envoy", "--rules", rules, "--app", "http://app"},
		"no-such-rules.yaml": {"proxy-config", "envoy", "--rules", "no-such-rules.yaml"},
	} {
		if result := rig.Run(t, args...); result.Exit != 2 || result.Stdout != "" || !strings.Contains(result.Stderr, want) {
			t.Errorf("%q: %+v", args, result)
		}
	}
}
