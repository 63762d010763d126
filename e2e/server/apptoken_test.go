package server

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/base64"
	"encoding/pem"
	"errors"
	"fmt"
	"html"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/go-json-experiment/json"
	"github.com/golang-jwt/jwt/v5"

	"github.com/authzen-pep/authzen-pep/e2e/rig"
	"github.com/authzen-pep/authzen-pep/pep"
)

func newSigningKey(t *testing.T) string {
	t.Helper()
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	rig.Must(t, err)
	der, err := x509.MarshalPKCS8PrivateKey(key)
	rig.Must(t, err)
	return string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der}))
}

const upgradeMessage = `Ask <b>"sales"</b> & 100% more.`

// signingRules has the guide's app_token, with this header.
func signingRules(t *testing.T, header string) string {
	t.Helper()
	guide := regexp.MustCompile("(?s)```yaml\n(.*?)```").FindStringSubmatch(rig.ReadFile(t, rig.Root("docs", "guides", "app-token.md")))[1]
	return strings.Replace(guide, "x-app-token", header, 1) + `
version: 1
identity: [{jwt: {issuer: "{{issuer}}", audiences: [app]}}]
rules:
  - {match: {path: "/public/{rest...}"}, access: public}
  - {match: {path: /open}, anonymous: true}
  - {match: {path: /documents}}
  - {match: {path: /trial}, mode: shadow, require: ["false"]}
  - {match: {path: /export}, require: [{condition: "false", message: "` + strings.ReplaceAll(upgradeMessage, `"`, `\"`) + `\r\nX-Injected: 1"}]}
`
}

// verifyToken does what an app must, with the keys that the server publishes and none of its code.
func verifyToken(server *rig.Server, app, token string) (jwt.MapClaims, error) {
	reply, err := http.Get("http://" + server.Admin + "/apps/" + app + "/jwks.json")
	if err != nil {
		return nil, err
	}
	defer reply.Body.Close()
	var set struct {
		Keys []map[string]string `json:"keys"`
	}
	if err := json.UnmarshalRead(reply.Body, &set); err != nil {
		return nil, err
	}
	claims := jwt.MapClaims{}
	_, err = jwt.ParseWithClaims(token, claims, func(token *jwt.Token) (any, error) {
		for _, key := range set.Keys {
			x, xErr := base64.RawURLEncoding.DecodeString(key["x"])
			y, yErr := base64.RawURLEncoding.DecodeString(key["y"])
			if key["kid"] == token.Header["kid"] && xErr == nil && yErr == nil {
				return ecdsa.ParseUncompressedPublicKey(elliptic.P256(), slices.Concat([]byte{4}, x, y))
			}
		}
		return nil, errors.New("no key has the token's kid")
	}, jwt.WithValidMethods([]string{"ES256"}), jwt.WithIssuer("https://gateway.example.com"), jwt.WithAudience("shop"), jwt.WithExpirationRequired())
	return claims, err
}

// greetCallers makes the app answer with who its token says is calling.
func greetCallers(s *rig.Stack, app, header string) {
	s.App.HandleFunc(func(w http.ResponseWriter, r *http.Request) {
		var sent []string
		for name, values := range r.Header {
			if strings.EqualFold(strings.NewReplacer("_", "-", ".", "-").Replace(name), header) {
				sent = append(sent, values...)
			}
		}
		token, hasScheme := strings.CutPrefix(strings.Join(sent, ","), "Bearer ")
		if token == "" {
			fmt.Fprint(w, "nobody")
		} else if claims, err := verifyToken(s.Server, app, token); err != nil || hasScheme != (header == "authorization") {
			fmt.Fprintf(w, "a bad token in %q: %v", sent, err)
		} else {
			fmt.Fprint(w, claims["sub"], " ", claims["email"])
		}
	})
}

// tryAppToken sends the requests of callers and forgers to a stack with [signingRules].
func tryAppToken(t *testing.T, s *rig.Stack, header string, canRemove bool) {
	t.Helper()
	alice, carol := s.Bearer(t, "alice", map[string]any{"email": "a@example.com"}), s.Bearer(t, "carol")
	greets := func(want string, response *rig.Response) {
		t.Helper()
		if response.Passed(t); response.Body != want {
			t.Errorf("the app took the caller of %s for %s, want %s", response.Seen.Target, response.Body, want)
		}
	}
	greets("alice a@example.com", s.Get(t, "/documents", alice))
	greets("carol <nil>", s.Get(t, "/documents", carol))
	greets("carol <nil>", s.Get(t, "/trial", carol))
	greets("nobody", s.Get(t, "/open"))

	stolen := s.Get(t, "/documents", alice).Passed(t).Header.Get(header)
	forgeries := [][]string{{"/public/a", header + ": " + stolen}, {"/trial", header + ": " + stolen}}
	if header != "authorization" {
		greets("carol <nil>", s.Get(t, "/documents", carol, header+": "+stolen, header+": "+stolen))
		forgeries = append(forgeries, []string{"/open", header + ": " + stolen}, []string{"/open", strings.Replace(header, "-", "_", 1) + ": " + stolen})
	}
	for _, forgery := range forgeries {
		// A proxy that cannot be told to remove a header may drop it unasked.
		if response := s.Get(t, forgery[0], forgery[1]); canRemove || response.Seen != nil {
			greets("nobody", response)
		} else if response.Code() != pep.BadRequest { // nginx gives it another status.
			t.Errorf("%s: got %v", forgery[0], response)
		}
	}

	last := s.Get(t, "/export", alice).Refused(t, pep.RequirementFailed)
	s.Logged(t, last)
	if signature := stolen[strings.LastIndex(stolen, ".")+1:]; strings.Contains(s.Server.Stdout()+s.Server.Stderr(), signature) {
		t.Error("a token was logged")
	}
}

func TestTheAppVerifiesItsToken(t *testing.T) {
	t.Parallel()
	for _, header := range []string{"x-app-token", "authorization"} {
		s := rig.Start(t, rig.Options{
			Rules: signingRules(t, header), Files: map[string]string{"token.pem": newSigningKey(t)},
			Env: rig.Env{"PEP_HTTP_ADDR": "127.0.0.1:0", "PEP_HTTP_STYLE": "envoy"},
		})
		greetCallers(s, "rules", header)
		for name, front := range map[string]*rig.Stack{
			"ext_authz": s, "bare ext_authz": s.Behind(t, rig.EnvoyOptions{Bare: true}), "ext_proc": s.Behind(t, rig.EnvoyOptions{ExtProc: true}),
			"forward auth": behindEnvoyHTTP(t, s, "{exact: x-role}", "{exact: "+header+"}"),
		} {
			t.Run(header+"/"+name, func(t *testing.T) {
				tryAppToken(t, front, header, true)
				tryOwnMessage(t, front)
			})
		}
	}
}

// tryOwnMessage shows that the message of a requirement stays text wherever it goes.
func tryOwnMessage(t *testing.T, s *rig.Stack) {
	t.Helper()
	alice := s.Bearer(t, "alice")
	problem := s.Get(t, "/export", alice).Refused(t, pep.RequirementFailed)
	page := s.Get(t, "/export", alice, "Accept: text/html").Refused(t, pep.RequirementFailed)
	if problem.Detail() != upgradeMessage+"  X-Injected: 1" || !strings.Contains(page.Body, html.EscapeString(upgradeMessage)) {
		t.Errorf("got %s and %s", problem.Body, page.Body)
	}
	if logged := s.Logged(t, problem).Error; !strings.HasPrefix(logged, upgradeMessage) || problem.Header.Get("X-Injected") != "" {
		t.Errorf("the log has %q, and the reply %v", logged, problem.Header)
	}
}

func TestEachAppHasItsOwnKeysAndRotatesThem(t *testing.T) {
	t.Parallel()
	first, second := newSigningKey(t), newSigningKey(t)
	s := rig.Start(t, rig.Options{Files: map[string]string{
		"shop.yaml": signingRules(t, "x-app-token"), "token.pem": first,
		"plain.yaml": "version: 1\nhosts: [plain.test]",
		"team.yaml": `{apiVersion: authzen-pep.github.io/v1alpha1, kind: AccessRules, metadata: {namespace: team, name: shop}, spec: {version: 1,
  app_token: {header: x-app-token, issuer: "https://gateway.example.com", audience: shop, key_file: signing/key.pem}}}`,
		"signing/key.pem": newSigningKey(t),
	}})
	alice := s.Bearer(t, "alice")
	token := func() string { return s.Get(t, "/documents", alice).Passed(t).Header.Get("X-App-Token") }
	verifies := func(app, token string) bool {
		_, err := verifyToken(s.Server, app, token)
		return err == nil
	}
	old := token()
	if !verifies("shop", old) || verifies("team/shop", old) || token() != old {
		t.Error("a token must be reused, and verify with the keys of its own app alone")
	}
	for path, want := range map[string]int{
		"team/shop/jwks.json": 200, "team%2Fshop/jwks.json": 200,
		"team/jwks.json": 404, "plain/jwks.json": 404, "jwks.json": 404, "shop": 404, "shop/jwks.json/a": 404,
	} {
		if got := (rig.Client{Addr: s.Server.Admin}).Get(t, "/apps/"+path); got.Status != want {
			t.Errorf("%s: got %v, want %d", path, got, want)
		}
	}

	s.Write(t, "token.pem", second+first)
	rig.Eventually(t, "the second key to sign", func() bool { return token()[:90] != old[:90] }) // The kid lies in that part.
	if !verifies("shop", old) || !verifies("shop", token()) {
		t.Error("the tokens of both keys must verify")
	}
	s.Write(t, "token.pem", second)
	rig.Eventually(t, "the first key to go", func() bool { return !verifies("shop", old) })
	if !verifies("shop", token()) {
		t.Error("the second key's token does not verify")
	}
}

func TestCommandsKnowTheAppsToken(t *testing.T) {
	t.Parallel()
	dir, rules := t.TempDir(), strings.ReplaceAll(signingRules(t, "x-app-token"), "{{issuer}}", "https://idp.test")
	run := func(rules string, args ...string) string {
		rig.WriteFile(t, dir, "rules.yaml", rules)
		result := rig.Command{Args: args, Dir: dir}.Run(t)
		return result.Stdout + result.Stderr
	}
	want := func(output, part string) {
		t.Helper()
		if !strings.Contains(output, part) || strings.Contains(output, "eyJ") {
			t.Errorf("want %q and no token in:\n%s", part, output)
		}
	}
	want(run(rules, "check"), "rules.yaml:5:13: error: key_file cannot be used")
	rig.WriteFile(t, dir, "token.pem", newSigningKey(t))
	want(run(rules, "check"), "OK: 5 rules in 1 file.")
	want(run(strings.Replace(rules, "identity: [", "identity: [{jwt: {issuer: 'https://other.test', audiences: [app]}}, ", 1), "check"),
		"the claims of app_token do not read token.iss")
	for _, path := range []string{"/documents", "/trial"} {
		want(run(rules, "explain", "GET", path, "--claims", `{"sub": 7, "email": "a@b"}`),
			`x-app-token: (a signed token) {"aud":"shop","email":"a@b","iss":"https://gateway.example.com","sub":"7"}`)
	}
	want(run(strings.Replace(rules, "?email", "email", 1), "explain", "GET", "/documents", "--claims", `{"sub": "alice"}`),
		"a permit would still be refused: The token for the app cannot be made")
	want(run(rules, "proxy-config", "envoy"), "x_app_token")
}
