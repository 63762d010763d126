package identity

import (
	"crypto/rand"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/authzen-pep/authzen-pep/e2e/rig"
	"github.com/authzen-pep/authzen-pep/internal/sandbox/issuer"
	"github.com/authzen-pep/authzen-pep/pep"
)

func TestLogin(t *testing.T) {
	t.Parallel()
	s := startLoginSite(t, nil, map[string]string{
		"other.yaml":  loginRules("other", "claims: {sub: $token.name}", "cors: {origins: ['https://friend.test', '*']}"),
		"brief.yaml":  loginRules("brief", "session: 1s", ""),
		"linked.yaml": loginRules("linked", "", "login_url: /.authzen/login?return=/a"),
		"shadow.yaml": loginRules("shadow", "", "defaults: {mode: shadow}"),
		"mixed.yaml":  loginRules("mixed", "", "defaults: {mode: shadow}") + "  - {match: {path: /admin}, access: authenticated, mode: enforce}\n",
	})
	t.Run("ext_authz", func(t *testing.T) { s.journey(t, s.Client, true) })
	t.Run("ext_proc", func(t *testing.T) { s.journey(t, s.Behind(t, rig.EnvoyOptions{ExtProc: true}).Client, true) })
	for _, c := range []struct {
		name string
		run  func(*testing.T, *browser)
	}{
		{"scripts", s.scripts},
		{"tabs", s.tabs},
		{"callbacks", s.callbacks},
		{"ID tokens", s.idTokens},
		{"returns", s.returns},
		{"loops", s.loops},
		{"cookies", s.cookies},
		{"step-up", s.stepUp},
		{"forgery", s.forgery},
		{"renewal", s.renewal},
		{"shadow", s.shadow},
		{"secrets", s.secrets},
		{"commands", s.commands},
		{"keys", s.keys},
	} {
		s.logsIn("alice", nil)
		s.logins()
		t.Run(c.name, func(t *testing.T) { c.run(t, newBrowser(s.Client)) })
	}
}

func (s *loginSite) scripts(t *testing.T, b *browser) {
	for _, header := range []string{"Sec-Fetch-Mode: cors", "X-Requested-With: XMLHttpRequest"} {
		b.step(t, wiki+"/a", header).Refused(t, pep.Unauthenticated)
	}
	b.send(t, http.MethodPost, wiki+"/a", "a=b", wantsPage).Refused(t, pep.Unauthenticated)
	// No login would make up for another credential.
	b.step(t, wiki+"/a", "Authorization: Bearer junk").Refused(t, pep.InvalidToken)
	b.step(t, wiki+"/gold", s.Bearer(t, "bob")).Refused(t, pep.StepUp)
	if cookies := b.cookies(wiki); cookies != "" {
		t.Errorf("a script got the cookies %s", cookies)
	}
	b.open(t, wiki+"/a").Passed(t)
	b.step(t, wiki+"/a", s.Bearer(t, "bob")).Refused(t, pep.AmbiguousRequest)
	b.send(t, http.MethodGet, wiki+"/gold", "").Refused(t, pep.StepUp)
}

func (s *loginSite) tabs(t *testing.T, b *browser) {
	var tabs []string
	for i := range 60 {
		tabs = append(tabs, b.redirect(t, fmt.Sprint(wiki, "/tab/", i)))
	}
	if size := len(b.cookies(wiki)); size > 6000 {
		t.Errorf("the cookies of unfinished logins take %d bytes", size)
	}
	for i := 59; i > 44; i-- {
		if b.open(t, tabs[i]).Passed(t); b.at.Path != fmt.Sprint("/tab/", i) {
			t.Errorf("tab %d returned to %s", i, b.at)
		}
	}
	if oldest := b.open(t, tabs[0]); oldest.Code() != pep.BadRequest || oldest.Seen != nil {
		t.Errorf("the oldest tab got %s", oldest)
	}
}

func (s *loginSite) callbacks(t *testing.T, b *browser) {
	begin := func(b *browser) string { return b.redirect(t, b.redirect(t, wiki+"/a")) }
	with := func(callback, name, value string) string {
		query := queryOf(callback)
		query.Set(name, value)
		return wiki + "/.authzen/callback?" + query.Encode()
	}
	own, foreign := begin(b), begin(newBrowser(s.Client))
	b.step(t, foreign).Refused(t, pep.BadRequest)
	b.step(t, with(own, "state", queryOf(own).Get("state")[:8])).Refused(t, pep.BadRequest)
	b.step(t, with(own, "iss", "https://other.example")).Refused(t, pep.BadRequest)
	b.step(t, own+"&code=2").Refused(t, pep.BadRequest)
	b.step(t, wiki+"/.authzen/callback").Refused(t, pep.BadRequest)
	b.send(t, http.MethodPost, own, "a=b").Refused(t, pep.BadRequest)
	b.step(t, with(own, "code", queryOf(foreign).Get("code"))).Refused(t, pep.InvalidToken)
	b.step(t, with(own, "error", "access_denied")).Refused(t, pep.Unauthenticated)
	b.send(t, http.MethodGet, wiki+"/a", "").Refused(t, pep.Unauthenticated)
	b.open(t, own).Passed(t)
	b.step(t, own).Refused(t, pep.BadRequest)
}

func (s *loginSite) idTokens(t *testing.T, b *browser) {
	for _, claims := range []map[string]any{
		{"nonce": "another"},
		{"nonce": nil},
		{"aud": "another"},
		{"azp": "another"},
		{"iss": "https://other.example"},
		{"sub": nil},
		{"exp": time.Now().Add(-time.Hour).Unix()},
		{"exp": nil},
		{"iat": time.Now().Add(time.Hour).Unix()},
		{"typ": "Logout"},
	} {
		s.logsIn("alice", claims)
		if response := b.open(t, wiki+"/a"); response.Code() != pep.InvalidToken || response.Seen != nil {
			t.Fatalf("with %v: %s", claims, response)
		}
	}
	s.logsIn("alice", manyGroups(2000))
	b.open(t, wiki+"/a").Refused(t, pep.TooLarge)
	s.logsIn("7", nil)
	b.open(t, "https://other.test/a").Refused(t, pep.InvalidToken) // Its template needs a name.
	s.logsIn("7", map[string]any{"name": "Zoë"})
	expectUser(t, b.open(t, "https://other.test/a"), "Zoë")
}

func (s *loginSite) returns(t *testing.T, b *browser) {
	for asked, want := range map[string]string{
		"/a?b=c": "/a?b=c", wiki + "/a": "/a", "": "/", "https://evil.example/": "/", "//evil.example": "/", wiki + ".evil.example/": "/",
		wiki + "@evil.example/": "/", "/.authzen/logout": "/",
	} {
		b := newBrowser(s.Client)
		if got := b.redirect(t, b.redirect(t, b.redirect(t, wiki+"/.authzen/login?return="+url.QueryEscape(asked)))); got != wiki+want {
			t.Errorf("%q returns to %s", asked, got)
		}
	}
	for _, target := range []string{"/a?b", "/.authzen/login?return=/a%3Fb"} {
		b := newBrowser(s.Client)
		if b.open(t, "https://alias.wiki.test"+target).Passed(t); b.at.String() != wiki+"/a?b" {
			t.Errorf("from %s on another host, the browser returned to %s", target, b.at)
		}
	}
	// This is what the server sees behind a proxy that rewrites the Host.
	moved := strings.Replace(b.redirect(t, "https://alias.wiki.test/a"), wiki, "https://alias.wiki.test", 1)
	if next := b.redirect(t, moved); !strings.HasPrefix(next, s.Issuer.URL()) {
		t.Errorf("the browser is moved again, to %s", next)
	}
}

// loops has login_url lead to the login path, with refusals that no login mends.
func (s *loginSite) loops(t *testing.T, b *browser) {
	const linked = "https://linked.test"
	if got := b.open(t, linked+"/a", "Authorization: Bearer junk").Refused(t, pep.Unauthenticated); !strings.Contains(got.Body, "again and again") {
		t.Errorf("got %s", got)
	}
	expectUser(t, b.step(t, linked+"/a"), "alice")

	s.logsIn("bob", nil)
	other := newBrowser(s.Client)
	expectUser(t, other.open(t, linked+"/a"), "bob")
	newBrowser(s.Client).step(t, linked+"/.authzen/login", "Cookie: "+b.cookies(linked)+"; "+other.cookies(linked)).Refused(t, pep.InvalidToken)
}

func (s *loginSite) cookies(t *testing.T, b *browser) {
	get := func(host, cookies string) *rig.Response {
		return s.Do(t, rig.Request{Host: host, Target: "/a", Headers: []string{"Cookie: " + cookies}})
	}
	toIssuer := b.redirect(t, wiki+"/a")
	_, flow, _ := strings.Cut(b.cookies(wiki), "=")
	set, err := http.ParseSetCookie(b.step(t, b.redirect(t, toIssuer)).Header.Get("Set-Cookie"))
	if err != nil || set.Name != "__Host-authzen-login" || !set.HttpOnly || !set.Secure || set.SameSite != http.SameSiteLaxMode || set.MaxAge != 3600 {
		t.Fatalf("the cookie is %v, %v", set, err)
	}
	alice := b.cookies(wiki)
	get("wiki.test", "a=b; "+alice+"; "+set.Name+"=junk").Passed(t)
	get("brief.test", alice).Refused(t, pep.Unauthenticated)
	get("wiki.test", set.Name+"=1."+flow).Refused(t, pep.Unauthenticated)
	get("wiki.test", alice[:len(alice)-30]+"AAAA"+alice[len(alice)-26:]).Refused(t, pep.Unauthenticated)
	// What hides another cookie is not taken for ours, so the rules still see it.
	get("wiki.test", alice+"; authzen-login=x role=admin").Refused(t, pep.AmbiguousRequest)

	s.logsIn("bob", manyGroups(300))
	b = newBrowser(s.Client)
	b.open(t, wiki+"/a").Passed(t)
	get("wiki.test", alice+"; "+b.cookies(wiki)).Refused(t, pep.InvalidToken)
	// A browser that keeps only the first piece is stopped, and can start again.
	b.jar.SetCookies(b.at, []*http.Cookie{{Name: set.Name + ".1", Path: "/", MaxAge: -1}})
	b.step(t, wiki+"/a").Refused(t, pep.InvalidToken)
	expectUser(t, b.open(t, wiki+"/a"), "bob")
}

func (s *loginSite) stepUp(t *testing.T, b *browser) {
	s.logsIn("alice", map[string]any{"acr": "silver"})
	b.open(t, wiki+"/gold").Refused(t, pep.StepUp)
	if logins := s.logins(); len(logins) != 2 || logins[0].Has("acr_values") || logins[1].Get("acr_values") != "gold" {
		t.Errorf("the issuer was asked %v", logins)
	}
	b.open(t, wiki+"/never").Refused(t, pep.StepUp)
	s.logins()

	s.logsIn("alice", map[string]any{"auth_time": time.Now().Unix()})
	b.open(t, wiki+"/recent").Passed(t)
	b.open(t, wiki+"/gold").Passed(t)
	if logins := s.logins(); len(logins) != 2 || logins[0].Get("max_age") != "300" {
		t.Errorf("the issuer was asked %v", logins)
	}

	b = newBrowser(s.Client)
	b.open(t, wiki+"/a").Passed(t)
	s.answers(func(url.Values) (map[string]any, string) { return nil, "access_denied" })
	b.open(t, wiki+"/gold").Refused(t, pep.Unauthenticated)
	b.step(t, wiki+"/a").Passed(t)
}

func (s *loginSite) forgery(t *testing.T, b *browser) {
	s.logsIn("alice", map[string]any{"name": "alice"})
	const other = "https://other.test"
	b.open(t, other+"/a").Passed(t)
	for _, headers := range [][]string{{"Origin: https://blog.other.test"}, {"Origin: null"}, {"Sec-Fetch-Site: same-site"}} {
		b.send(t, http.MethodPost, other+"/a", "a=b", headers...).Refused(t, pep.Denied)
		b.send(t, http.MethodGet, other+"/a", "", append(headers, "Upgrade: websocket", "Connection: upgrade")...).Refused(t, pep.Denied)
		b.send(t, http.MethodPost, other+"/.authzen/logout", "a=b", headers...).Refused(t, pep.Denied)
		b.step(t, other+"/a", headers...).Passed(t)
	}
	for _, header := range []string{"Sec-Fetch-Site: cross-site", "Sec-Fetch-Dest: image", "Sec-Purpose: prefetch"} {
		b.step(t, other+"/.authzen/logout", header).Refused(t, pep.Denied)
	}
	b.send(t, http.MethodPost, other+"/a", "a=b", "Origin: null", "Sec-Fetch-Site: same-origin").Passed(t)
	b.send(t, http.MethodPost, other+"/a", "a=b", "Origin: https://friend.test", "Sec-Fetch-Site: cross-site").Passed(t)
	toIssuer := b.send(t, http.MethodPost, other+"/.authzen/logout", "a=b", "Origin: "+other).Header.Get("Location")
	// The hint is the very token that the issuer signed.
	expectUser(t, b.step(t, wiki+"/a", "Authorization: Bearer "+queryOf(toIssuer).Get("id_token_hint")), "alice")
}

func (s *loginSite) renewal(t *testing.T, b *browser) {
	rig.Eventually(t, "a renewal", func() bool {
		b.open(t, "https://brief.test/a?b").Passed(t)
		return slices.ContainsFunc(s.logins(), func(request url.Values) bool { return request.Get("prompt") == "none" })
	})
	if b.at.String() != "https://brief.test/a?b" {
		t.Errorf("the browser returned to %s", b.at)
	}
	rig.Eventually(t, "the end of the session", func() bool {
		response := b.send(t, http.MethodGet, "https://brief.test/a", "")
		if response.Status == http.StatusFound {
			t.Fatal("a script was sent to renew the session")
		}
		return response.Code() == pep.Unauthenticated
	})
}

func (s *loginSite) shadow(t *testing.T, b *browser) {
	for _, target := range []string{"/a", "/.authzen/login", "/.authzen/callback?code=1&state=2", "/.authzen/logout"} {
		response := b.step(t, "https://shadow.test"+target)
		if response.Passed(t); len(response.Header.Values("Set-Cookie")) > 0 || s.Logged(t, response).Enforced {
			t.Errorf("%s: %v", target, response.Header)
		}
	}
	if line := s.Logged(t, b.step(t, "https://shadow.test/a")); line.Code != pep.Unauthenticated || line.Status != http.StatusFound {
		t.Errorf("the log says %s", line.Text)
	}
	b.open(t, "https://mixed.test/admin").Passed(t)
	expectUser(t, b.step(t, "https://mixed.test/gold"), "alice")
}

func (s *loginSite) secrets(t *testing.T, b *browser) {
	toIssuer := b.redirect(t, wiki+"/secrets")
	callback := b.redirect(t, toIssuer)
	flow := b.cookies(wiki)
	b.open(t, callback).Passed(t)
	s.Do(t, rig.Request{Host: "wiki.test", Target: strings.TrimPrefix(callback, wiki), Headers: []string{"Cookie: " + flow}}).Refused(t, pep.InvalidToken)
	s.Logged(t, b.step(t, wiki+"/secrets"))
	written := s.Server.Stdout() + s.Server.Stderr() + fmt.Sprint(s.PDP.Calls())
	for _, secret := range []string{queryOf(callback).Get("code"), queryOf(callback).Get("state"), issuer.ClientSecret, "__Host-authzen-login", queryOf(toIssuer).Get("nonce")} {
		if strings.Contains(written, secret) {
			t.Errorf("the logs or the PDP got %q", secret)
		}
	}
	if !strings.Contains(written, "the issuer says invalid_grant") {
		t.Error("the log does not say why the code was refused")
	}
}

func (s *loginSite) commands(t *testing.T, b *browser) {
	// The log so far has logins, renewals and logouts, none of which a new comment changes.
	log, dir := rig.WriteFile(t, t.TempDir(), "log", s.Server.Stdout()), t.TempDir()
	files, err := os.ReadDir(s.Dir)
	rig.Must(t, err)
	for _, file := range files {
		text := rig.ReadFile(t, s.Dir, file.Name())
		rig.WriteFile(t, dir, file.Name(), strings.Replace(text, "version: 1", "version: 1 # changed", 1))
	}
	if told := s.Run(t, "replay", "--rules", dir, log); strings.Contains(told.Stdout, ".authzen") || strings.Contains(told.Stdout, "public") || told.Stdout == "" {
		t.Errorf("replay says %+v", told)
	}
	if draft := s.Run(t, "learn", log).OK(t); strings.Contains(draft, ".authzen") {
		t.Errorf("learn drafts %s", draft)
	}

	callback := b.redirect(t, b.redirect(t, wiki+"/a"))
	if told := s.Run(t, "explain", "GET", callback, "-H", "Cookie: "+b.cookies(wiki)); !strings.Contains(told.Stdout, "redirects to "+wiki+"/a") {
		t.Errorf("explain says %+v", told)
	}
	b.open(t, callback).Passed(t) // The code has not been spent.
	if told := s.Run(t, "explain", "GET", wiki+"/a", "-H", "Cookie: "+b.cookies(wiki)); !strings.Contains(told.Stdout, "alice") {
		t.Errorf("explain says %+v", told)
	}
	if told := s.Run(t, "explain", "GET", wiki+"/a", "-H", wantsPage); !strings.Contains(told.Stdout, "unauthenticated") || !strings.Contains(told.Stdout, "302") {
		t.Errorf("explain says %+v", told)
	}
}

func (s *loginSite) keys(t *testing.T, b *browser) {
	// reload waits until the app sets a header that tells of its new rules.
	reload := func(keys string) {
		mark := rand.Text()
		s.Write(t, "wiki.yaml", strings.Replace(loginRules("wiki", "", "defaults: {headers: {x-role: "+mark+"}}"), "cookie.key", keys, 1))
		rig.Eventually(t, "the reload", func() bool { return b.step(t, wiki+"/public").Passed(t).Header.Get("X-Role") == mark })
	}
	b.open(t, wiki+"/a").Passed(t)
	s.Write(t, "new.key", rand.Text()+rand.Text())
	reload("[new.key, cookie.key]")
	b.step(t, wiki+"/a").Passed(t)
	later := newBrowser(s.Client)
	later.open(t, wiki+"/a").Passed(t)
	reload("new.key")
	b.send(t, http.MethodGet, wiki+"/a", "").Refused(t, pep.Unauthenticated)
	later.step(t, wiki+"/a").Passed(t)
	s.Write(t, "new.key", rand.Text()+rand.Text())
	rig.Eventually(t, "the end of the old key's sessions", func() bool { return later.send(t, http.MethodGet, wiki+"/a", "").Code() == pep.Unauthenticated })
}
