package identity

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/go-jose/go-jose/v4"

	"github.com/authzen-pep/authzen-pep/config"
	"github.com/authzen-pep/authzen-pep/pep"
)

// documented compiles the first block of identity below a heading of the manual, as if it stood in a file at path.
func documented(t *testing.T, pool *Pool, page, heading, path string) *Sources {
	t.Helper()
	_, section, _ := strings.Cut(string(must(os.ReadFile("../../docs/"+page))), "\n## "+heading+"\n")
	block := regexp.MustCompile("(?s)```yaml\n(identity:.*?)```").FindStringSubmatch(section)
	if block == nil {
		t.Fatalf("%s has no block below %s", page, heading)
	}
	node := must(config.Parse(path, []byte(block[1])))
	sources := pool.Compile(node.Get("identity"))
	if err := node.Err(); err != nil {
		t.Fatal(err)
	}
	return sources
}

// The stand-in answers in memory, and only at the URLs that each provider documents.
func TestTheManualsLinesForIssuersThatWereOnlyRead(t *testing.T) {
	const (
		entra   = `"iss":"https://login.microsoftonline.com/aaaabbbb-0000-cccc-1111-dddd2222eeee/v2.0","tid":"aaaabbbb-0000-cccc-1111-dddd2222eeee","oid":"7","sub":"x",`
		auth0   = `"iss":"https://example.eu.auth0.com/","sub":"auth0|7","aud":["https://docs.example.com","https://example.eu.auth0.com/userinfo"]`
		pool    = "https://cognito-idp.eu-west-1.amazonaws.com/eu-west-1_Example"
		cognito = `"iss":"` + pool + `","sub":"7",`
		gsi     = `"aud":"1234.apps.googleusercontent.com","sub":"7",`
		alb     = `{"alg":"ES256","kid":"k","iss":"https://idp.example.com","client":"docs","exp":99999999999,"signer":"arn:aws:elasticloadbalancing:eu-west-1:%s:loadbalancer/app/docs/50dc6c495c0c9188"}`
	)
	key := must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	set := func(use string) string {
		return `{"keys":[` + jwk(jose.JSONWebKey{Key: key.Public(), KeyID: "k", Use: use}) + "]}"
	}
	documents := map[string]string{
		"https://login.microsoftonline.com/common/discovery/v2.0/keys": set("sig"),
		"https://www.gstatic.com/iap/verify/public_key-jwk":            set("sig"),
		"https://public-keys.auth.elb.eu-west-1.amazonaws.com/k":       string(publicPEM(key)),
		"https://keys.test/": set("sig"),
	}
	for _, issuer := range []string{"https://example.okta.com/oauth2/default", "https://example.eu.auth0.com/", pool, "https://accounts.google.com"} {
		documents[strings.TrimSuffix(issuer, "/")+"/.well-known/openid-configuration"] = fmt.Sprintf(`{"issuer":%q,"jwks_uri":"https://keys.test/"}`, issuer)
	}
	standIn, _ := poolOn(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { fmt.Fprint(w, documents[r.URL.String()]) }))
	token := func(typ, members string) string {
		return sign(jose.ES256, key, new(jose.SignerOptions).WithHeader("kid", "k").WithType(jose.ContentType(typ)), `{"exp":99999999999,`+members+"}")
	}
	bearer := func(typ, members string) *pep.Request { return withBearer(token(typ, members)) }
	rules := filepath.Join(filepath.Dir(writeFile(t, "bundle.json", []byte(set("jwt-svid")))), "rules.yaml")
	for _, c := range []struct {
		heading string
		request *pep.Request
		want    string
	}{
		{"Entra ID", bearer("JWT", entra+`"aud":"00001111-aaaa-2222-bbbb-3333cccc4444"`), "as aaaabbbb-0000-cccc-1111-dddd2222eeee/7"},
		{"Entra ID", bearer("JWT", entra+`"aud":"https://graph.microsoft.com"`), "invalid_token: audiences"},
		{"Okta", bearer("application/okta-internal-at+jwt", `"iss":"https://example.okta.com/oauth2/default","aud":"api://default","sub":"a@example.com"`), "as a@example.com"},
		{"Okta", bearer("JWT", `"iss":"https://example.okta.com","aud":"https://example.okta.com","sub":"a@example.com"`), "invalid_token: iss"},
		{"Auth0", bearer("at+jwt", auth0), "as auth0|7"},
		{"Auth0", bearer("JWT", auth0), "invalid_token: type"},
		{"Cognito", bearer("", cognito+`"token_use":"access","client_id":"1example23456789"`), "as 7"},
		{"Cognito", bearer("", cognito+`"token_use":"id","aud":"1example23456789"`), "invalid_token"},
		{"Google", bearer("JWT", gsi+`"iss":"https://accounts.google.com"`), "as 7"},
		{"Google", bearer("JWT", gsi+`"iss":"accounts.google.com"`), "as 7"},
		{"Google", with("x-goog-iap-jwt-assertion: " + token("JWT", `"iss":"https://cloud.google.com/iap","aud":"/projects/1234/global/backendServices/5678","sub":"7"`)), "as 7"},
		{"AWS's load balancer", with("x-amzn-oidc-data: " + signPadded(key, fmt.Sprintf(alb, "123456789012"), `{"sub":"7"}`)), "as 7"},
		{"AWS's load balancer", with("x-amzn-oidc-data: " + signPadded(key, fmt.Sprintf(alb, "999999999999"), `{"sub":"7"}`)), "invalid_token: signer"},
		{"SPIFFE", bearer("JWT", `"aud":["docs"],"sub":"spiffe://example.org/web"`), "as spiffe://example.org/web"},
	} {
		t.Run(c.heading, func(t *testing.T) {
			expect(t, documented(t, standIn, "guides/issuers.md", c.heading, rules), c.request, c.want)
		})
	}
}

func TestTheManualsExamplesOfClaims(t *testing.T) {
	pool, _ := poolOn(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch {
		case r.Host == "docs.internal:8080":
			fmt.Fprint(w, `{"login": "alice"}`)
		case r.URL.Path == "/keys":
			_, _ = w.Write(idpA().JWKS())
		default:
			fmt.Fprint(w, `{"issuer": "https://idp.example.com", "jwks_uri": "https://idp.example.com/keys"}`)
		}
	}))
	token := tokenOf(idpA(), "7", claims{"iss": "https://idp.example.com", "preferred_username": "alice"})
	expect(t, documented(t, pool, "reference/identity.md", "claims", "rules.yaml"), with("authorization: Bearer "+token, "cookie: JSESSIONID=1"), "as alice")
	expect(t, documented(t, pool, "reference/identity.md", "whoami", "rules.yaml"), with("authorization: Basic Ym9iOng="), "as bob")
	lowered := compile(t, pool, "- whoami: {url: 'http://docs.internal:8080/', headers: [authorization], claims: {sub: $basic.user.lowerAscii()}}")
	expect(t, lowered, with("authorization: Basic Qk9COng="), "as bob")
}
