package server

import (
	"crypto/tls"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/reflection/grpc_reflection_v1"

	"github.com/authzen-pep/authzen-pep/e2e/rig"
	"github.com/authzen-pep/authzen-pep/internal/lib/certs/certstest"
	"github.com/authzen-pep/authzen-pep/pep"
)

// install writes a new certificate of ca, its key and ca itself.
func install(t *testing.T, dir string, ca *certstest.Certificate) (cert, key, authority string) {
	t.Helper()
	own := ca.Issue(t, "127.0.0.1")
	return rig.WriteFile(t, dir, "cert", own.Cert), rig.WriteFile(t, dir, "key", own.Key), rig.WriteFile(t, dir, "ca", ca.Cert)
}

func TestMutualTLSRotates(t *testing.T) {
	t.Parallel()
	dir, old, next := t.TempDir(), certstest.NewCA(t), certstest.NewCA(t)
	cert, key, authority := install(t, dir, old)
	s := site(t, rig.Env{
		"PEP_TLS_CERT_FILE": cert, "PEP_TLS_KEY_FILE": key, "PEP_TLS_CLIENT_CA_FILE": authority, "PEP_HTTP_ADDR": "127.0.0.1:0", "PEP_HTTP_STYLE": "envoy",
	})
	// answered counts the listeners that answer a client with this trust and a certificate of this issuer.
	answered := func(trusted, issuer *certstest.Certificate) (n int) {
		config := &tls.Config{RootCAs: trusted.Pool()}
		if issuer != nil {
			config.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return &issuer.Issue(t, "envoy").TLS, nil }
		}
		if dial(t, s.Server.GRPC, grpc.WithTransportCredentials(credentials.NewTLS(config))).ask(t.Context(), "/public/a", "") == pep.Public {
			n++
		}
		client := http.Client{Transport: &http.Transport{TLSClientConfig: config, DisableKeepAlives: true}}
		if response, err := client.Get("https://" + s.Server.HTTP + "/public/a"); err == nil {
			response.Body.Close()
			n++
		}
		return n
	}
	if own, none, stranger := answered(old, old), answered(old, nil), answered(old, next); own != 2 || none != 0 || stranger != 0 {
		t.Fatalf("answered with its own certificate: %d, with none: %d, with a stranger's: %d", own, none, stranger)
	}
	install(t, dir, next)
	rig.Eventually(t, "the new certificates", func() bool { return answered(next, next) == 2 })
	if n := answered(next, old); n != 0 {
		t.Errorf("%d listeners still take the old authority", n)
	}
}

func TestCredentialsForThePDPRotate(t *testing.T) {
	t.Parallel()
	dir, pdp := t.TempDir(), rig.NewPDP(t)
	target, err := url.Parse(pdp.URL)
	rig.Must(t, err)
	var ca atomic.Pointer[certstest.Certificate]
	ca.Store(certstest.NewCA(t))
	secure := httptest.NewUnstartedServer(httputil.NewSingleHostReverseProxy(target))
	secure.Config.SetKeepAlivesEnabled(false)
	secure.TLS = &tls.Config{GetConfigForClient: func(*tls.ClientHelloInfo) (*tls.Config, error) {
		current := ca.Load()
		return &tls.Config{Certificates: []tls.Certificate{current.Issue(t, "127.0.0.1").TLS}, ClientCAs: current.Pool(), ClientAuth: tls.RequireAndVerifyClientCert}, nil
	}}
	secure.StartTLS()
	t.Cleanup(secure.Close)

	cert, key, authority := install(t, dir, ca.Load())
	s := site(t, rig.Env{
		"PEP_PDP_URL": secure.URL, "PEP_PDP_CERT_FILE": cert, "PEP_PDP_KEY_FILE": key, "PEP_PDP_CA_FILE": authority,
		"PEP_PDP_TOKEN_FILE": rig.WriteFile(t, dir, "token", "one\n"), "PEP_PDP_HEADERS": "X-Key: k",
	})
	c, token := dial(t, s.Server.GRPC), s.Token(t, "alice")
	c.expect(t, "/documents/7", token, pep.Permitted)
	if sent := pdp.Calls()[0].Header; sent.Get("Authorization") != "Bearer one" || sent.Get("X-Key") != "k" {
		t.Errorf("the PDP got %v", sent)
	}

	ca.Store(certstest.NewCA(t))
	c.expect(t, "/documents/7", token, pep.PDPUnavailable)
	install(t, dir, ca.Load())
	rig.WriteFile(t, dir, "token", "two\n")
	rig.Eventually(t, "the new credentials", func() bool {
		code, calls := c.ask(t.Context(), "/documents/7", token), pdp.Calls()
		return code == pep.Permitted && calls[len(calls)-1].Header.Get("Authorization") == "Bearer two"
	})
}

func TestUnixSocketOutlivesAKilledServer(t *testing.T) {
	t.Parallel()
	dir, err := os.MkdirTemp("", "pep") //nolint:usetesting // the test's own folder can be too long for a socket's name
	rig.Must(t, err)
	defer os.RemoveAll(dir)
	socket := filepath.Join(dir, "grpc.sock")
	s := site(t, rig.Env{"PEP_GRPC_ADDR": "unix:" + socket})
	s.Server.Signal(syscall.SIGKILL)
	s.Server.Wait()
	_, err = os.Stat(socket)
	rig.Must(t, err)

	s.Server = rig.Serve(t, s.Server.Env)
	s.Behind(t, rig.EnvoyOptions{}).Get(t, "/documents/7", s.Bearer(t, "alice")).Passed(t)
	s.Server.Stop()
	if _, err := os.Stat(socket); err == nil {
		t.Error("the socket is left after a shutdown")
	}
}

func TestReflectionDescribesTheService(t *testing.T) {
	t.Parallel()
	stream, err := grpc_reflection_v1.NewServerReflectionClient(dial(t, site(t, nil).Server.GRPC)).ServerReflectionInfo(t.Context())
	rig.Must(t, err)
	rig.Must(t, stream.Send(&grpc_reflection_v1.ServerReflectionRequest{
		MessageRequest: &grpc_reflection_v1.ServerReflectionRequest_FileContainingSymbol{FileContainingSymbol: "envoy.service.auth.v3.Authorization"},
	}))
	if got, err := stream.Recv(); !strings.Contains(fmt.Sprint(got), "CheckRequest") {
		t.Errorf("%.200v, %v", got, err)
	}
}

func TestPurgeNeedsTheToken(t *testing.T) {
	t.Parallel()
	s := cachingSite(t, rig.Env{"PEP_ADMIN_TOKEN": "secret"})
	c, token := dial(t, s.Server.GRPC), s.Token(t, "alice")
	c.expect(t, "/documents/7", token, pep.Permitted)
	s.PDP.Reply(200, `{"decision":false}`)
	const alice = `{"subject": {"type": "user", "id": "alice"}}`
	if got := admin(t, s.Server, "POST /cache/purge", alice); got.Status != 401 {
		t.Errorf("without the token: %s", got)
	}
	c.expect(t, "/documents/7", token, pep.Permitted)
	if got := admin(t, s.Server, "POST /cache/purge", alice, "Authorization: Bearer secret"); got.Body != `{"purged":1,"replicas":1}`+"\n" {
		t.Errorf("with the token: %s", got)
	}
	c.expect(t, "/documents/7", token, pep.Denied)
}
