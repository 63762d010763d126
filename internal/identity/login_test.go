package identity

import (
	"bytes"
	"cmp"
	"fmt"
	"net/http"
	"net/http/cookiejar"
	"net/http/httptest"
	"net/url"
	"os"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/authzen-pep/authzen-pep/config"
	"github.com/authzen-pep/authzen-pep/internal/sandbox/issuer"
	"github.com/authzen-pep/authzen-pep/pep"
)

const cookieKey = "0123456789abcdefghijklmnopqrstuvwxyz"

func loginOf(t testing.TB, more string) string {
	return fmt.Sprintf("- login: {issuer: 'https://login.test', client_id: docs, client_secret_file: %q, key_file: %q, url: 'https://docs.test', %s}\n",
		writeFile(t, "secret", []byte(issuer.ClientSecret)), writeFile(t, "key", []byte(cookieKey)), more)
}

// user is a browser, with an app and an issuer that run on synctest's clock.
type user struct {
	*testing.T
	sources *Sources
	idp     *issuer.Issuer
	network *network
	jar     *cookiejar.Jar
	failure string // of the next logins
}

func withUser(t *testing.T, test func(u *user)) {
	idp := must(issuer.New("https://login.test"))
	synctest.Test(t, func(t *testing.T) {
		pool, n := poolOn(idp)
		defer pool.Close()
		u := &user{T: t, sources: compile(t, pool, loginOf(t, "")), idp: idp, network: n, jar: must(cookiejar.New(nil))}
		idp.OnLogin(func(url.Values) (claims, string) { return claims{"sub": "alice", "sid": "7"}, u.failure })
		test(u)
	})
}

var docsOrigin = &url.URL{Scheme: "https", Host: "docs.test"}

func (u *user) visit(target string, headers ...string) *Visit {
	var cookies []string
	for _, cookie := range u.jar.Cookies(docsOrigin) {
		cookies = append(cookies, cookie.String())
	}
	r := with(append(headers, "cookie: "+strings.Join(cookies, "; "))...)
	r.Method, r.Host, r.Target = http.MethodGet, docsOrigin.Host, strings.TrimPrefix(target, docsOrigin.String())
	return u.sources.Visit(r)
}

func (u *user) caller() *Identity {
	v := u.visit("/")
	return must(u.sources.IdentifyVisitor(u.Context(), v.request, v, nil))
}

// keep stores a reply's cookies for good, as one who copies them would.
func (u *user) keep(reply Reply) {
	for _, header := range reply.Cookies {
		cookie := must(http.ParseSetCookie(header.Value))
		cookie.MaxAge = min(cookie.MaxAge, 0)
		u.jar.SetCookies(docsOrigin, []*http.Cookie{cookie})
	}
}

// follow goes to the issuer and back.
func (u *user) follow(reply Reply) error {
	u.keep(reply)
	answer := httptest.NewRecorder()
	u.idp.ServeHTTP(answer, httptest.NewRequest(http.MethodGet, reply.Location, nil))
	reply, err := u.visit(answer.Header().Get("Location")).Serve(u.Context())
	u.keep(reply)
	return err
}

func (u *user) start(stepUp url.Values) Reply { return must(u.visit("/a").Start(u.Context(), stepUp)) }

func (u *user) logIn() {
	u.Helper()
	if err := u.follow(u.start(nil)); err != nil || u.caller() == nil {
		u.Fatalf("no login: %v", err)
	}
}

func (u *user) expectRenewal(want bool, headers ...string) {
	u.Helper()
	if got := u.visit("/a", headers...).RenewalIsDue(u.caller()); got != want {
		u.Errorf("with %q, a renewal is due: %t", headers, got)
	}
}

func (u *user) renew() {
	u.Helper()
	u.expectRenewal(true)
	if err := u.follow(u.visit("/a").Renew(u.Context())); err != nil {
		u.Fatal(err)
	}
}

func TestASessionIsRenewedInItsSecondHalfAndEndsOnTime(t *testing.T) {
	withUser(t, func(u *user) {
		u.logIn()
		time.Sleep(29 * time.Minute)
		u.expectRenewal(false)
		time.Sleep(2 * time.Minute)
		for _, header := range []string{"sec-fetch-dest: iframe", "sec-fetch-mode: cors", "sec-purpose: prefetch"} {
			u.expectRenewal(false, header)
		}
		u.renew()
		u.expectRenewal(false)
		time.Sleep(time.Hour - time.Second)
		if first := u.caller(); first == nil || first != u.caller() {
			u.Error("the session has ended early, or is not remembered")
		}
		time.Sleep(time.Second)
		if u.caller() != nil {
			u.Error("the session has outlasted its end")
		}
	})
}

func TestARenewalThatFails(t *testing.T) {
	for failure, holds := range map[string]bool{"temporarily_unavailable": true, "login_required": false} {
		withUser(t, func(u *user) {
			u.logIn()
			time.Sleep(40 * time.Minute)
			u.failure = failure
			u.renew()
			if (u.caller() != nil) != holds {
				u.Fatalf("after %s the caller is %v", failure, u.caller())
			}
			if holds {
				u.expectRenewal(false)
			}
		})
	}
}

func TestASessionOutlastsItsIssuer(t *testing.T) {
	withUser(t, func(u *user) {
		u.logIn()
		pending := u.start(nil)
		u.network.down.Store(true)
		if err := u.follow(pending); !strings.Contains(fmt.Sprint(err), "cannot be checked just now") {
			u.Errorf("the callback gives %v", err)
		}
		time.Sleep(40 * time.Minute)
		u.expectRenewal(false)
		u.keep(must(u.visit(logoutPath).Serve(u.Context())))
		if u.caller() != nil {
			u.Error("the logout has left the session")
		}
	})
}

func TestAFlowEnds(t *testing.T) {
	withUser(t, func(u *user) {
		pending := u.start(nil)
		time.Sleep(flowLifetime)
		if err := u.follow(pending); err != errNoFlow { //nolint:errorlint // It is returned as it is.
			u.Errorf("got %v", err)
		}
	})
}

func TestNoLoginIsRepeatedForEver(t *testing.T) {
	withUser(t, func(u *user) {
		gold := url.Values{"acr_values": {"gold"}}
		_ = u.follow(u.start(gold))
		if again := u.start(gold); again.Location != "" || len(again.Cookies) > 0 {
			u.Errorf("the same step-up is asked for twice: %v", again)
		}
		time.Sleep(loopWindow)
		if u.start(gold).Location == "" {
			u.Error("the user cannot try again")
		}
		// Each of these sessions is refused as soon as it is made.
		for range maxTries {
			u.logIn()
		}
		last := u.start(nil)
		if u.keep(last); last.Location != "" || u.caller() != nil {
			u.Errorf("after %d logins in a row: %v", maxTries, last)
		}
	})
}

func TestChangedRulesApplyToASession(t *testing.T) {
	withUser(t, func(u *user) {
		u.logIn()
		time.Sleep(20 * time.Minute)
		for settings, want := range map[string]string{
			"claims: {sub: $token.sid}": "7", "session: 21m": "alice", "session: 20m": "", "claims: {sub: $token.email}": "",
		} {
			u.sources = compile(u.T, NewPool(nil), loginOf(u, settings))
			if got := cmp.Or(u.caller(), &Identity{}).Subject; got != want {
				u.Errorf("with %s the caller is %q", settings, got)
			}
		}
		for _, change := range [][2]string{{"client_id: docs", "client_id: wiki"}, {"login.test", "other.test"}, {"docs.test", "wiki.test"}} {
			u.sources = compile(u.T, NewPool(nil), strings.Replace(loginOf(u, ""), change[0], change[1], 1))
			if u.caller() != nil {
				u.Errorf("the cookie is good for %s", change[1])
			}
		}
		u.sources = compile(u.T, NewPool(nil), loginOf(u, ""))
		u.sources.App = "another"
		if u.caller() != nil {
			u.Error("the cookie is good for another app")
		}
		u.sources = compile(u.T, NewPool(nil), loginOf(u, "session: 9h"))
		if time.Sleep(40 * time.Minute); u.caller() != nil {
			u.Error("longer sessions have revived one that had ended")
		}
	})
}

func TestAnIDTokenNeedsItsIssuersSignature(t *testing.T) {
	withUser(t, func(u *user) {
		for idp, want := range map[*issuer.Issuer]bool{u.idp: true, idpA(): false} {
			token := tokenOf(idp, "alice", claims{"iss": u.idp.URL(), "nonce": "n"})
			if err := u.sources.login.verifyIDToken(u.Context(), token, "n"); (err == nil) != want {
				u.Errorf("a token that %s has signed gives %v", idp.URL(), err)
			}
		}
	})
}

// The fixture is never edited, so that an upgrade logs nobody out.
func TestASessionOfTheFirstFormatOpens(t *testing.T) {
	withUser(t, func(u *user) {
		sealed := strings.TrimSpace(string(must(os.ReadFile("testdata/session-v1.txt"))))
		u.keep(Reply{Cookies: u.visit("/").setSession(sealed)})
		if caller := u.caller(); caller == nil || caller.Subject != "alice" || caller.Claims["sid"] != "7" {
			u.Errorf("the caller is %v", caller)
		}
	})
}

func TestOnlyTheAppsOwnPagesAreReturnedTo(t *testing.T) {
	l, long := &login{origin: "https://docs.test"}, strings.Repeat("a", maxReturn)
	for address, want := range map[string]string{
		"/a//b?c=//d": "/a//b?c=//d", "/é a\r\n": "/%C3%A9%20a%0D%0A", "/a?" + long: "/a", "/" + long: "/", "a": "/", "/%": "/",
		`/\evil.test`: "/", "/%2Fevil.test": "/", "javascript:1": "/", "https://docs.test:1/": "/", "https://docs.test//evil.test": "/",
		"/a/../.authzen/logout": "/", `/a\%2e%2e\.authzen/login`: "/", "/.authzen/logout#/../../a": "/", "/a#b": "/a#b",
	} {
		if got := l.ownPage(address); got != want {
			t.Errorf("%.40q gives %.40q, want %q", address, got, want)
		}
	}
}

func TestOnlyCookiesThatHideNoOtherAreTakenOut(t *testing.T) {
	for _, header := range []string{
		"authzen-login=a role=admin", "authzen-login=a,role=admin", "authzen-login role=admin", `authzen-login="a; role=admin`, "my-authzen-login=a",
		strings.Repeat("authzen-login=a;", 1000) + "role=admin",
	} {
		if own, rest := takeCookies(nil, header); own != nil || rest != header {
			t.Errorf("%.40q leaves %.40q", header, rest)
		}
	}
	if own, rest := takeCookies(nil, "authzen-login-8000=a; b=c; __Host-authzen-login.1=d;e"); len(own) != 2 || rest != "b=c;e" {
		t.Errorf("got %v and %q", own, rest)
	}
}

func TestAKeyReadsAsItWasMeant(t *testing.T) {
	if saved := keyIn([]byte("\uFEFF" + cookieKey[:9] + "\r\n" + cookieKey[9:] + "\r\n\r\n")); string(saved) != cookieKey {
		t.Errorf("got %q", saved)
	}
	if binary := append(bytes.Repeat([]byte{0xfe}, 31), '\n'); !bytes.Equal(keyIn(binary), binary) {
		t.Error("a binary key has lost a byte")
	}
}

func TestBadLoginSettingsAreNamed(t *testing.T) {
	good, short := loginOf(t, ""), writeFile(t, "short", []byte(cookieKey[:31]+"\n"))
	for list, want := range map[string]string{
		"- login: {}": "key_file", good + good: "only one login", loginOf(t, "session: 0s"): "at least 1s",
		loginOf(t, "scopes: ['a b']"): "not one scope", loginOf(t, "claims: {iss: a}"): "cannot change iss",
		strings.Replace(good, "docs.test", "docs.test/wiki", 1):        "public origin",
		strings.Replace(good, "https://login.test", "login.test", 1):   "http or https URL",
		"- login: {key_file: []}":                                      "must not be empty",
		"- login: {key_file: [" + strings.Repeat(short+", ", 5) + "]}": "may list 4",
		"- login: {key_file: [" + short + "]}":                         "has 31 bytes",
		strings.Replace(good, "https://docs", "http://docs", 1):        "can copy a user's cookie",
		strings.Replace(good, "https://login", "http://login", 1):      "log in as anyone",
		"- login: {client_secret_file: " + t.TempDir() + "/absent}\n":  "client_secret_file",
	} {
		node := must(config.Parse("rules.yaml", []byte(list)))
		sources := NewPool(nil).Compile(node)
		if got := fmt.Sprint(node.Err(), sources.warnings); !strings.Contains(got, want) {
			t.Errorf("%s gives %s, want %s", list, got, want)
		}
	}
}

type onlyURL string

func (allowed onlyURL) CheckURL(text string) error {
	if !strings.HasPrefix(text, string(allowed)) {
		return fmt.Errorf("%s is out of bounds", text)
	}
	return nil
}

func TestAnIssuerCannotHaveTheSecretSentAnywhere(t *testing.T) {
	for endpoint, want := range map[string]string{
		"https://login.test/token": "<nil>", "https://other.test/token": "out of bounds", "http://login.test/token": "plain http", "": "no http or https",
	} {
		pool, _ := poolOn(replying(http.StatusOK, fmt.Sprintf(`{"issuer": "https://login.test", "jwks_uri": "https://login.test/keys",
			"authorization_endpoint": "https://login.test/a", "token_endpoint": %q, %s`, endpoint, idpA().JWKS()[1:])))
		sources := pool.CompileLimited(must(config.Parse("rules.yaml", []byte(loginOf(t, "")))), onlyURL("https://login.test/"))
		if err := sources.Probe(t.Context()); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%q gives %v, want %s", endpoint, err, want)
		}
		pool.Close()
	}
}

func FuzzVisit(f *testing.F) {
	sources := compile(f, NewPool(nil), loginOf(f, ""))
	f.Add("a=b; __Host-authzen-login=2.a..b.c.d; __Host-authzen-login.1=e", callbackPath+"?state=s&code=c")
	f.Add("__Host-authzen-login.flow.s=x;;", loginPath+"?return=%5C")
	f.Fuzz(func(t *testing.T, cookies, target string) {
		v := sources.Visit(&pep.Request{Method: http.MethodGet, Target: target, Headers: pep.Headers{{Name: "cookie", Value: cookies}}})
		v.Dry = true
		if caller, _, _ := v.session(); caller != nil || v.flowOf(target) != nil {
			t.Errorf("%q is taken for a cookie of ours", cookies)
		}
		if reply, _ := v.Serve(t.Context()); reply.Location != "" && !strings.HasPrefix(reply.Location, "https://docs.test/") && reply.Location != "https://login.test" {
			t.Errorf("%q redirects to %q", target, reply.Location)
		}
	})
}
