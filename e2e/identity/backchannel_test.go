package identity

import (
	"maps"
	"net/http"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/authzen-pep/authzen-pep/e2e/rig"
	"github.com/authzen-pep/authzen-pep/internal/sandbox/issuer"
	"github.com/authzen-pep/authzen-pep/pep"
)

const backChannel = "/.authzen/backchannel-logout"

type members = map[string]any

// logoutClaims are those of a good logout token of the site's issuer, with these changes. A nil removes its claim.
func logoutClaims(s *rig.Stack, changes members) members {
	all := members{
		"iss": s.Issuer.URL(), "aud": rig.Audience, "iat": time.Now().Unix(), "jti": "1",
		"events": members{"http://schemas.openid.net/event/backchannel-logout": members{}},
	}
	maps.Copy(all, changes)
	maps.DeleteFunc(all, func(_ string, value any) bool { return value == nil })
	return all
}

func signedBy(t *testing.T, signer *issuer.Issuer, claims members) string {
	t.Helper()
	token, err := signer.Sign(claims)
	rig.Must(t, err)
	return token
}

func postLogout(t *testing.T, to rig.Client, host, token string) *rig.Response {
	t.Helper()
	return to.Do(t, rig.Request{
		Method: http.MethodPost, Host: host, Target: backChannel, Body: "logout_token=" + token,
		Headers: []string{"Content-Type: application/x-www-form-urlencoded"},
	})
}

func expectLogout(t *testing.T, got *rig.Response) {
	t.Helper()
	if got.Status != http.StatusOK || got.Seen != nil || got.Header.Get("Cache-Control") != "no-store" {
		t.Fatalf("the logout got %s", got)
	}
}

func apiRules(name, source string) string {
	return "version: 1\nhosts: [" + name + "]\nidentity: [{jwt: {issuer: '{{issuer}}', " + source + "}}]\n" +
		"rules: [{match: {path: /a}, access: authenticated}, {match: {path: /open}, anonymous: true, evaluation: {subject: {type: user, id: anyone}}}]\n"
}

func TestBackChannelLogout(t *testing.T) {
	t.Parallel()
	// The app own gives the issuer's name to keys of its own, as a tenant may.
	impostor := rig.NewIssuer(t)
	s := startLoginSite(t, rig.Env{"PEP_STATE_DIR": t.TempDir(), "PEP_LOGOUT_TTL": "1m", "PEP_HTTP_ADDR": "127.0.0.1:0", "PEP_HTTP_STYLE": "envoy"}, map[string]string{
		"aside.yaml":    apiRules("aside", "audiences: [api], from: {header: x-token}"),
		"trial.yaml":    apiRules("trial", "audiences: [app]") + "defaults: {mode: shadow}\n",
		"api.yaml":      apiRules("api", "audiences: [api], claims: {sub: $token.name, sid: other, iat: 99999999999}"),
		"own.yaml":      apiRules("own", "audiences: [app], jwks_file: impostor.jwks"),
		"hosted.yaml":   apiRules("hosted", "audiences: [app], jwks_url: '"+impostor.URL()+issuer.JWKSPath+"'"),
		"impostor.jwks": string(impostor.JWKS()),
	})
	listener := rig.Client{Addr: s.Server.Admin}
	earlier := time.Now().Add(-10 * time.Minute).Unix()
	logout := func(changes members) string { return signedBy(t, s.Issuer, logoutClaims(s.Stack, changes)) }
	token := func(signer *issuer.Issuer, changes members) string {
		claims := logoutClaims(s.Stack, members{"events": nil, "aud": []any{"app", "api"}, "name": "mapped", "iat": earlier, "exp": earlier + 3600})
		maps.Copy(claims, changes)
		return signedBy(t, signer, claims)
	}
	call := func(host string, signer *issuer.Issuer, changes members) *rig.Response {
		return s.Do(t, rig.Request{Host: host, Target: "/a", Headers: []string{"Authorization: Bearer " + token(signer, changes)}})
	}

	t.Run("a bad token ends nothing", func(t *testing.T) {
		for want, token := range map[string]string{
			"not a signed JWT":  "x",
			"among its events":  s.Token(t, "bob"),
			"its events.":       logout(members{"sub": "bob", "events": members{"urn:other": members{}}}),
			"nonce":             logout(members{"sub": "bob", "nonce": "n"}),
			"neither a sub":     logout(nil),
			"no iat":            logout(members{"sub": "bob", "iat": nil}),
			"in the future":     logout(members{"sub": "bob", "iat": earlier + 7200}),
			"expired":           logout(members{"sub": "bob", "exp": earlier}),
			"audiences":         logout(members{"sub": "bob", "aud": "another-client"}),
			"not the issuer":    logout(members{"sub": "bob", "iss": impostor.URL()}),
			"The token's":       signedBy(t, rig.NewIssuer(t), logoutClaims(s.Stack, members{"sub": "bob"})),
			"one logout_token.": logout(members{"sub": "bob"}) + "&logout_token=x",
		} {
			if got := postLogout(t, s.Client, "wiki.test", token).Refused(t, pep.BadRequest); !strings.Contains(got.Detail(), want) {
				t.Errorf("%s: %s", want, got)
			}
			if got := postLogout(t, listener, "", token); got.Status != http.StatusBadRequest || !strings.Contains(got.Body, want) {
				t.Errorf("%s, on the listener: %s", want, got)
			}
		}
		postLogout(t, s.Client, "wiki.test", logout(members{"sub": strings.Repeat("b", 2000)})).Refused(t, pep.BadRequest)
		postLogout(t, s.Client, "wiki.test", strings.Repeat("x", 70_000)).Refused(t, pep.TooLarge)
		call("api", s.Issuer, members{"sub": "bob"}).Passed(t)
	})

	t.Run("keys that only borrow the issuer's name end nothing of it", func(t *testing.T) {
		expectLogout(t, postLogout(t, listener, "", signedBy(t, impostor, logoutClaims(s.Stack, members{"sub": "carol"}))))
		call("own", impostor, members{"sub": "carol"}).Refused(t, pep.InvalidToken)
		call("hosted", impostor, members{"sub": "carol"}).Refused(t, pep.InvalidToken)
		call("api", s.Issuer, members{"sub": "carol"}).Passed(t)
		call("wiki.test", s.Issuer, members{"sub": "carol"}).Passed(t)
	})

	t.Run("a sub ends all earlier tokens, whatever claims makes of them", func(t *testing.T) {
		call("api", s.Issuer, members{"sub": "dave", "sid": "d1"}).Passed(t)
		expectLogout(t, postLogout(t, s.Behind(t, rig.EnvoyOptions{ExtProc: true}).Client, "wiki.test", logout(members{"sub": "dave", "iat": earlier + 1})))
		expectLogout(t, postLogout(t, listener, "", logout(members{"sub": "mapped"})))
		// That token is older than PEP_LOGOUT_TTL, and holds because a login lasts an hour.
		call("api", s.Issuer, members{"sub": "dave", "sid": "d1"}).Refused(t, pep.InvalidToken)
		ended := token(s.Issuer, members{"sub": "dave"})
		s.Do(t, rig.Request{Host: "api", Target: "/open", Headers: []string{"Authorization: Bearer " + ended}}).Refused(t, pep.InvalidToken)
		s.Do(t, rig.Request{Host: "aside", Target: "/a", Headers: []string{"X-Token: " + ended}}).Refused(t, pep.InvalidToken)
		call("api", s.Issuer, members{"sub": "dave", "iat": earlier + 2}).Passed(t)
		call("api", s.Issuer, members{"sub": "erin"}).Passed(t)
	})

	t.Run("a sid ends one login, and the user can log in again", func(t *testing.T) {
		desk, phone := newBrowser(s.Client), newBrowser(s.Client)
		s.logsIn("alice", members{"sid": "desk"})
		expectUser(t, desk.open(t, wiki+"/a"), "alice")
		s.logsIn("alice", members{"sid": "phone"})
		expectUser(t, phone.open(t, wiki+"/a"), "alice")

		done := postLogout(t, s.Client, "wiki.test", logout(members{"sub": "alice", "sid": "desk", "iat": time.Now().Unix() + 20}))
		expectLogout(t, done)
		if line := s.Logged(t, done); line.Code != pep.Answered || line.Subject != "alice" {
			t.Errorf("the log says %s", line.Text)
		}
		desk.send(t, http.MethodGet, wiki+"/a", "", "Accept: application/json").Refused(t, pep.Unauthenticated)
		expectUser(t, phone.step(t, wiki+"/a"), "alice")
		call("api", s.Issuer, members{"sub": "alice", "sid": "desk"}).Refused(t, pep.InvalidToken)
		call("api", s.Issuer, members{"sub": "alice"}).Refused(t, pep.InvalidToken)
		call("api", s.Issuer, members{"sub": "alice", "sid": "phone"}).Passed(t)

		// An issuer that goes on giving out the ended session causes no loop.
		s.logsIn("alice", members{"sid": "desk"})
		desk.open(t, wiki+"/a").Refused(t, pep.Unauthenticated)
		s.logsIn("alice", members{"sid": "desk-2"})
		expectUser(t, desk.open(t, wiki+"/a"), "alice")
	})

	t.Run("it never passes, except in shadow mode, and is carried out either way", func(t *testing.T) {
		if got := postLogout(t, rig.Client{Addr: s.Server.HTTP}, "wiki.test", logout(members{"sub": "gus"})); got.Code() != pep.Misconfigured {
			t.Errorf("forward auth answers %s", got)
		}
		call("api", s.Issuer, members{"sub": "gus"}).Refused(t, pep.InvalidToken)
		postLogout(t, s.Client, "trial", logout(members{"sub": "hal"})).Passed(t)
		call("api", s.Issuer, members{"sub": "hal"}).Refused(t, pep.InvalidToken)
		call("trial", s.Issuer, members{"sub": "hal"}).Passed(t)
	})

	t.Run("learn drafts no rule for it", func(t *testing.T) {
		if draft := s.Run(t, "learn", rig.WriteFile(t, t.TempDir(), "log", s.Server.Stdout())).OK(t); strings.Contains(draft, ".authzen") {
			t.Errorf("learn drafts %s", draft)
		}
	})

	t.Run("a restart keeps them", func(t *testing.T) {
		s.Server.Signal(syscall.SIGKILL)
		s.Server = rig.Serve(t, s.Server.Env)
		s.Stack = s.Behind(t, rig.EnvoyOptions{})
		call("api", s.Issuer, members{"sub": "dave"}).Refused(t, pep.InvalidToken)
		call("own", impostor, members{"sub": "carol"}).Refused(t, pep.InvalidToken)
		call("api", s.Issuer, members{"sub": "erin"}).Passed(t)
	})
}
