package pdpclient_test

import (
	"crypto/tls"
	"crypto/x509"
	"io"
	"log"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/authzen-pep/authzen-pep/pdpclient"
)

func keepsSecret(t *testing.T, err error) {
	t.Helper()
	if err == nil || strings.Contains(err.Error(), "s3cret") {
		t.Errorf("got %v, want an error without the secret", err)
	}
}

func TestBadOptions(t *testing.T) {
	t.Parallel()
	good := []string{"https://pdp.invalid"}
	token := func() string { return "s3cret" }
	for _, c := range []struct {
		options pdpclient.Options
		want    string
	}{
		{pdpclient.Options{}, "PEP_PDP_URL"},
		{pdpclient.Options{URLs: []string{"pdp.invalid:8080"}}, "expected a URL"},
		{pdpclient.Options{URLs: []string{"https://a:s3cret@pdp.invalid"}}, "password"},
		{pdpclient.Options{URLs: []string{"https://a:s3cret%@pdp.invalid"}}, "expected a URL"},
		{pdpclient.Options{URLs: []string{"https://pdp.invalid?key=s3cret"}}, "no query"},
		{pdpclient.Options{URLs: good, Dialect: "2"}, "PEP_PDP_DIALECT"},
		{pdpclient.Options{URLs: good, Timeout: -1}, "PEP_PDP_TIMEOUT"},
		{pdpclient.Options{URLs: good, Discovery: "on"}, "auto, required or off"},
		{pdpclient.Options{URLs: good, Discovery: "off", MetadataJWKS: "keys.json"}, "is off"},
		{pdpclient.Options{URLs: good, Discovery: "required", Dialect: pdpclient.Draft00}, "has no metadata"},
		{pdpclient.Options{URLs: good, MetadataJWKS: "missing.json"}, "missing.json"},
		{pdpclient.Options{URLs: good, Dialect: pdpclient.Draft2023}, "needs a token"},
		{pdpclient.Options{URLs: good, Token: token, OAuth: &pdpclient.OAuth{}}, "only one of"},
		{pdpclient.Options{URLs: good, OAuth: &pdpclient.OAuth{TokenURL: good[0]}}, "PEP_PDP_OAUTH_CLIENT_ID"},
	} {
		_, err := pdpclient.New(c.options)
		mentions(t, err, c.want)
		keepsSecret(t, err)
	}
}

func TestPlainHTTPGoesOnlyToLoopback(t *testing.T) {
	t.Parallel()
	good := []string{"https://pdp.invalid"}
	for url, loopback := range map[string]bool{
		"http://127.0.0.1:1": true, "http://[::1]:1": true, "http://LOCALHOST": true,
		"http://pdp.invalid": false, "HTTP://192.0.2.1": false, "http://localhost.invalid": false, "http://127.0.0.1.invalid": false,
	} {
		for _, options := range []pdpclient.Options{
			{URLs: []string{good[0], url}},
			{URLs: good, MetadataURL: url},
			{URLs: good, MetadataJWKS: url},
			{URLs: good, OAuth: &pdpclient.OAuth{TokenURL: url, ClientID: "pep"}},
		} {
			if _, err := pdpclient.New(options); loopback {
				equal(t, url, err, nil)
			} else {
				mentions(t, err, "PEP_PDP_ALLOW_HTTP")
			}
			options.AllowHTTP = true
			_, err := pdpclient.New(options)
			equal(t, url+", allowed", err, nil)
		}
	}
}

func TestTLS(t *testing.T) {
	t.Parallel()
	pdp := unstarted(t, func(w http.ResponseWriter, r *http.Request, _ string) {
		say(w, `{"decision":%t}`, r.ProtoMajor == 2 && len(r.TLS.PeerCertificates) == 1)
	})
	pdp.EnableHTTP2, pdp.TLS = true, &tls.Config{ClientAuth: tls.RequireAnyClientCert}
	pdp.Config.ErrorLog = log.New(io.Discard, "", 0)
	pdp.StartTLS()
	roots := x509.NewCertPool()
	roots.AddCert(pdp.Certificate())

	mutual := connect(t, pdpclient.Options{TLS: &tls.Config{RootCAs: roots, Certificates: pdp.TLS.Certificates}}, pdp.URL)
	equal(t, "discover", mutual.Discover(t.Context()), nil)
	equal(t, "mutual", outcomes(askOne(t, mutual, "1")), "P")
	equal(t, "no certificate", outcomes(askOne(t, connect(t, pdpclient.Options{TLS: &tls.Config{RootCAs: roots}}, pdp.URL), "1")), "U")
	untrusting := connect(t, pdpclient.Options{}, pdp.URL)
	mentions(t, askOne(t, untrusting, "1").Err, "PEP_PDP_CA_FILE")
	mentions(t, untrusting.Discover(t.Context()), "PEP_PDP_CA_FILE")
	plain := strings.Replace(serve(t, decides).URL, "http", "https", 1)
	mentions(t, askOne(t, connect(t, pdpclient.Options{}, plain), "1").Err, "does not speak TLS")
	equal(t, "calls", len(pdp.requests()), 1)
}

func TestSecretsRotateAndStayOutOfErrors(t *testing.T) {
	t.Parallel()
	pdp := serve(t, func(w http.ResponseWriter, r *http.Request, _ string) {
		w.WriteHeader(http.StatusUnauthorized)
		say(w, "\x1b[2Junknown: %s\n%s", r.Header.Get("Authorization"), r.Header.Get("X-Api-Key"))
	})
	var secret string
	client := connect(t, pdpclient.Options{
		Token:   func() string { return "token-" + secret },
		Headers: func() http.Header { return http.Header{"x-api-key": {"key-" + secret}} },
	}, pdp.URL)
	for i, next := range []string{"s3cret-1", "s3cret-2"} {
		secret = next
		err := askOne(t, client, "1").Err
		mentions(t, err, `"\x1b[2Junknown: Bearer [hidden]\n[hidden]"`)
		got := pdp.requests()[i].Header
		equal(t, "headers", got.Get("Authorization")+", "+got.Get("X-Api-Key"), "Bearer token-"+next+", key-"+next)
	}
	secret = "s3cret\n"
	keepsSecret(t, askOne(t, client, "1").Err)
}

// grants is a token endpoint whose tokens are numbered.
func grants(t *testing.T, life int) (*fake, pdpclient.Options) {
	t.Helper()
	var issued atomic.Int32
	endpoint := serve(t, func(w http.ResponseWriter, _ *http.Request, _ string) {
		say(w, `{"access_token":"token-%d","token_type":"Bearer","expires_in":%d}`, issued.Add(1), life)
	})
	return endpoint, pdpclient.Options{OAuth: &pdpclient.OAuth{
		TokenURL: endpoint.URL, ClientID: "pep", ClientSecret: func() string { return "s3cret" }, Scopes: []string{"a", "b"},
	}}
}

func refusesFirstToken(code int) handler {
	return func(w http.ResponseWriter, r *http.Request, _ string) {
		if r.Header.Get("Authorization") == "Bearer token-1" {
			w.WriteHeader(code)
			say(w, deny)
			return
		}
		say(w, permit)
	}
}

func TestClientCredentials(t *testing.T) {
	t.Parallel()
	endpoint, options := grants(t, 3600)
	client := connect(t, options, serve(t, refusesFirstToken(401)).URL)
	var callers sync.WaitGroup
	for range 8 {
		callers.Go(func() { equal(t, "outcome", outcomes(askOne(t, client, "1")), "P") })
	}
	callers.Wait()
	got := endpoint.requests()
	equal(t, "grants", len(got), 2)
	equal(t, "grant", got[0].Body, "grant_type=client_credentials&scope=a+b")
	equal(t, "client", got[0].Header.Get("Authorization"), "Basic cGVwOnMzY3JldA==")
}

func TestTokensAreRenewedAsTheyExpire(t *testing.T) {
	t.Parallel()
	_, options := grants(t, 1)
	client := connect(t, options, serve(t, refusesFirstToken(200)).URL)
	equal(t, "with the first token", outcomes(askOne(t, client, "1")), "D")
	eventually(t, "a new token is used", func() bool { return askOne(t, client, "1").Decision })
}

func TestAFailingTokenEndpoint(t *testing.T) {
	t.Parallel()
	elsewhere, options := grants(t, 3600)
	pdp := serve(t, decides)
	for _, code := range []int{307, 400, 500} {
		options.OAuth.TokenURL = serve(t, func(w http.ResponseWriter, _ *http.Request, _ string) {
			w.Header().Set("Location", elsewhere.URL)
			w.WriteHeader(code)
			say(w, `{"error":"invalid_client","error_description":"s3cret is wrong"}`)
		}).URL
		client := connect(t, options, pdp.URL)
		answer := askOne(t, client, "yes")
		equal(t, "outcome", outcomes(answer), "U")
		mentions(t, answer.Err, "invalid_client", "PEP_PDP_OAUTH")
		keepsSecret(t, answer.Err)
		keepsSecret(t, client.Discover(t.Context()))
	}
	equal(t, "calls", len(pdp.requests())+len(elsewhere.requests()), 0)
}
