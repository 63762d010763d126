package identity

import (
	"crypto/rand"
	"maps"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"testing"

	"github.com/authzen-pep/authzen-pep/authzen"
	"github.com/authzen-pep/authzen-pep/e2e/rig"
	"github.com/authzen-pep/authzen-pep/internal/sandbox/issuer"
	"github.com/authzen-pep/authzen-pep/pep"
)

const wiki = "https://wiki.test"

// loginRules are those of the app NAME.test, with further settings of its login source and further keys.
func loginRules(name, settings, keys string) string {
	return strings.NewReplacer("NAME", name, "SETTINGS", settings, "KEYS", keys).Replace(`
version: 1
hosts: [NAME.test, alias.NAME.test]
KEYS
identity:
  - login: {issuer: "{{issuer}}", client_id: app, client_secret_file: secret.txt, key_file: cookie.key, url: "https://NAME.test", SETTINGS}
  - jwt: {issuer: "{{issuer}}", audiences: [app]}
log: {params: [code, state]}
rules:
  - {match: {path: /public}, access: public}
  - match: {path: "/{page...}"}
    evaluation:
      resource: {type: page, id: $request.path}
      context: {claims: $token, cookies: $request.cookies}
    headers: {x-user: $token.sub}
`)
}

// loginSite is apps with a login, whose issuer logs a user in at once.
type loginSite struct {
	*rig.Stack
	mu       sync.Mutex
	requests []url.Values // that the issuer has had
}

func startLoginSite(t *testing.T, env rig.Env, files map[string]string) *loginSite {
	t.Helper()
	all := map[string]string{"secret.txt": issuer.ClientSecret + "\r\n", "cookie.key": rand.Text() + rand.Text(), "wiki.yaml": loginRules("wiki", "", "")}
	maps.Copy(all, files)
	s := &loginSite{Stack: rig.Start(t, rig.Options{Files: all, Env: env})}
	s.logsIn("alice", nil)
	s.PDP.Decide(stepUpPolicy)
	return s
}

// stepUpPolicy wants the level gold for /gold, and is never content with a login for /never.
func stepUpPolicy(q authzen.Request) rig.Decision {
	claims, _ := q.Context["claims"].(map[string]any)
	switch {
	case q.Resource.ID == "/gold" && claims["acr"] != "gold":
		return rig.Decision{Context: map[string]any{"acr_values": "gold"}}
	case q.Resource.ID == "/recent" && claims["auth_time"] == nil:
		return rig.Decision{Context: map[string]any{"max_age": 300}}
	case q.Resource.ID == "/never":
		return rig.Decision{Context: map[string]any{"acr_values": rand.Text()}}
	}
	return rig.Decision{Permit: q.Resource.ID != "/secret"}
}

// logsIn has the issuer log this user in, at the level that is asked for unless the claims say otherwise.
func (s *loginSite) logsIn(user string, claims map[string]any) {
	s.answers(func(request url.Values) (map[string]any, string) {
		all := map[string]any{"sub": user, "acr": request.Get("acr_values")}
		maps.Copy(all, claims)
		return all, ""
	})
}

func (s *loginSite) answers(login issuer.Login) {
	s.Issuer.OnLogin(func(request url.Values) (map[string]any, string) {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.requests = append(s.requests, request)
		return login(request)
	})
}

// logins returns what the issuer has been asked since the last call.
func (s *loginSite) logins() []url.Values {
	s.mu.Lock()
	defer s.mu.Unlock()
	requests := s.requests
	s.requests = nil
	return requests
}

func manyGroups(count int) map[string]any {
	var groups []any
	for range count {
		groups = append(groups, rand.Text())
	}
	return map[string]any{"groups": groups}
}

// journey takes a user from login to logout behind one proxy.
func (s *loginSite) journey(t *testing.T, proxy rig.Client, hidesCookies bool) {
	t.Helper()
	s.logsIn("alice", nil)
	b := newBrowser(proxy)
	b.send(t, http.MethodGet, wiki+"/a", "", "Accept: application/json").Refused(t, pep.Unauthenticated)
	if cached := b.step(t, wiki+"/a").Header.Get("Cache-Control"); cached != "no-store" {
		t.Errorf("a redirect has the Cache-Control %q", cached)
	}
	const target = "/wiki/%C3%A9?title=a%20b&x=1"
	expectUser(t, b.open(t, wiki+target), "alice")
	if b.at.String() != wiki+target {
		t.Errorf("the browser returned to %s", b.at)
	}
	if got := b.open(t, wiki+"/public").Passed(t).Header.Values("Cookie"); hidesCookies && strings.Join(got, "") != "" {
		t.Errorf("the app got the cookies %q", got)
	}
	b.jar.SetCookies(b.at, []*http.Cookie{{Name: "own", Value: "1"}})
	b.open(t, wiki+"/secret").Refused(t, pep.Denied)

	s.logsIn("alice", manyGroups(600))
	got := expectUser(t, b.open(t, wiki+"/gold"), "alice").Header.Get("Cookie")
	if hidesCookies && got != "own=1" || !strings.Contains(got, "own=1") {
		t.Errorf("the app got the cookies %.200q", got)
	}
	if !strings.Contains(b.cookies(wiki), "authzen-login.3=") {
		t.Errorf("the session has fewer than four pieces: %d bytes", len(b.cookies(wiki)))
	}
	expectUser(t, b.send(t, http.MethodPost, wiki+"/gold", "a=b", "Origin: "+wiki), "alice")

	if page := b.open(t, wiki+"/.authzen/logout"); page.Seen != nil || !strings.Contains(page.Body, "You have logged out") {
		t.Errorf("after the logout: %s", page)
	}
	b.send(t, http.MethodGet, wiki+"/a", "").Refused(t, pep.Unauthenticated)
	if got := b.open(t, wiki+"/public").Passed(t).Header.Get("Cookie"); !strings.Contains(got, "own=1") || len(b.cookies(wiki)) > 400 {
		t.Errorf("the app got %.200q of the cookies %.200q", got, b.cookies(wiki))
	}
	if got := proxy.Do(t, rig.Request{Host: "wiki.test", Target: "/public", Headers: []string{"Cookie: own=2"}}).Passed(t).Header.Get("Cookie"); got != "own=2" {
		t.Errorf("without a login, the app got the cookies %q", got)
	}
}
