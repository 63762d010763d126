//go:build extended

package bench

import (
	"crypto/rand"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"path"
	"strings"
	"testing"

	corev3 "github.com/envoyproxy/go-control-plane/envoy/config/core/v3"

	"github.com/authzen-pep/authzen-pep/e2e/rig"
	"github.com/authzen-pep/authzen-pep/internal/sandbox/issuer"
)

// loginRules differ from those of a plain hit in the source of identity, and in the lookup that gives the id.
const loginRules = `version: 1
identity:
  - login: {issuer: %q, client_id: app, client_secret_file: %q, key_file: %q, url: "https://docs.example.com"}
defaults:
  evaluation:
    subject: {type: user, id: $token.sub}
  headers: {x-user: $token.sub}
rules:
  - match: {methods: [GET], path: "/documents/{id}"}
    lookup:
      revision: {url: "%s/revisions/{id}", path_params: {id: $request.path_params.id}}
    evaluation:
      action: {name: read}
      resource: {type: document, id: $lookup.revision.document}
`

// loginRules starts the service that the rules ask.
func (w *world) loginRules(t *testing.T) string {
	service := httptest.NewServer(http.HandlerFunc(func(reply http.ResponseWriter, r *http.Request) {
		fmt.Fprintf(reply, `{"document": %q}`, path.Base(r.URL.Path))
	}))
	t.Cleanup(service.Close)
	dir := t.TempDir()
	secret, key := rig.WriteFile(t, dir, "secret", issuer.ClientSecret), rig.WriteFile(t, dir, "key", rand.Text()+rand.Text())
	return fmt.Sprintf(loginRules, w.issuer.URL(), secret, key, service.URL)
}

// logIn takes that many users through the code flow, and returns the Cookie header of each.
func (w *world) logIn(t *testing.T, envoy *checker, users int) (cookies []string) {
	for i := range users {
		w.issuer.OnLogin(func(url.Values) (map[string]any, string) {
			return map[string]any{"sub": fmt.Sprint("user-", i), "jti": fmt.Sprint(i), "scope": "openid documents"}, ""
		})
		location, pending := envoy.navigate(t, "/documents/0", "")
		authorize, err := url.Parse(location)
		rig.Must(t, err)
		callback, err := url.Parse(rig.Client{Addr: authorize.Host}.Get(t, authorize.RequestURI()).Header.Get("Location"))
		rig.Must(t, err)
		_, session := envoy.navigate(t, callback.RequestURI(), pending)
		cookies = append(cookies, session)
	}
	return cookies
}

// navigate makes the check of a browser that is to be redirected. It returns where to, and the cookies that are set.
func (c *checker) navigate(t *testing.T, target, cookies string) (location, set string) {
	check := newCheck("", 0, false)
	sent := check.GetAttributes().GetRequest().GetHttp()
	sent.Path, sent.HeaderMap.Headers = target, []*corev3.HeaderValue{{Key: "accept", RawValue: []byte("text/html")}, {Key: "cookie", RawValue: []byte(cookies)}}
	reply, err := c.clients[0].Check(t.Context(), check)
	rig.Must(t, err)
	var pairs []string
	for _, option := range reply.GetDeniedResponse().GetHeaders() {
		value := option.GetHeader().GetValue() + string(option.GetHeader().GetRawValue())
		switch pair, _, _ := strings.Cut(value, ";"); option.GetHeader().GetKey() {
		case "location":
			location = value
		case "set-cookie":
			if !strings.HasSuffix(pair, "=") {
				pairs = append(pairs, pair)
			}
		}
	}
	if location == "" {
		t.Fatalf("%s is not redirected: %v", target, reply)
	}
	return location, strings.Join(pairs, "; ")
}
