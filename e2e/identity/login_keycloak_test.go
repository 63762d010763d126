//go:build extended

package identity

import (
	"html"
	"net/http"
	"net/url"
	"regexp"
	"strings"
	"testing"

	"github.com/authzen-pep/authzen-pep/e2e/rig"
	"github.com/authzen-pep/authzen-pep/pep"
)

// loginRealm has two levels of login. For the level gold, it asks for the password once more.
const loginRealm = `{
  "realm": "people", "enabled": true, "browserFlow": "levels", "attributes": {"acr.loa.map": "{\"silver\": 1, \"gold\": 2}"},
  "users": [{"username": "alice", "enabled": true, "email": "alice@example.com", "firstName": "A", "lastName": "L",
    "credentials": [{"type": "password", "value": "secret"}]}],
  "clients": [{"clientId": "wiki", "secret": "a b+c", "attributes": {"pkce.code.challenge.method": "S256"},
    "redirectUris": ["https://wiki.test/.authzen/callback", "https://brief.test/.authzen/callback"]}],
  "authenticatorConfig": [
    {"alias": "silver", "config": {"loa-condition-level": "1", "loa-max-age": "36000"}},
    {"alias": "gold", "config": {"loa-condition-level": "2", "loa-max-age": "36000"}}],
  "authenticationFlows": [
    {"alias": "levels", "providerId": "basic-flow", "topLevel": true, "authenticationExecutions": [
      {"authenticator": "auth-cookie", "requirement": "ALTERNATIVE", "priority": 1},
      {"flowAlias": "forms by level", "authenticatorFlow": true, "requirement": "ALTERNATIVE", "priority": 2}]},
    {"alias": "forms by level", "providerId": "basic-flow", "authenticationExecutions": [
      {"flowAlias": "silver", "authenticatorFlow": true, "requirement": "CONDITIONAL", "priority": 1},
      {"flowAlias": "gold", "authenticatorFlow": true, "requirement": "CONDITIONAL", "priority": 2}]},
    {"alias": "silver", "providerId": "basic-flow", "authenticationExecutions": [
      {"authenticator": "conditional-level-of-authentication", "authenticatorConfig": "silver", "requirement": "REQUIRED", "priority": 1},
      {"authenticator": "auth-username-password-form", "requirement": "REQUIRED", "priority": 2}]},
    {"alias": "gold", "providerId": "basic-flow", "authenticationExecutions": [
      {"authenticator": "conditional-level-of-authentication", "authenticatorConfig": "gold", "requirement": "REQUIRED", "priority": 1},
      {"authenticator": "auth-password-form", "requirement": "REQUIRED", "priority": 2}]}]
}`

var formAction = regexp.MustCompile(`action="([^"]*login-actions/authenticate[^"]*)"`)

// signIn opens a page that must lead to Keycloak's form, and fills that in.
func (b *browser) signIn(t *testing.T, address string) *rig.Response {
	t.Helper()
	page := b.open(t, address)
	action := formAction.FindStringSubmatch(page.Body)
	if action == nil {
		t.Fatalf("%s shows no form: %s", b.at, page)
	}
	sent := b.send(t, http.MethodPost, html.UnescapeString(action[1]), url.Values{"username": {"alice"}, "password": {"secret"}}.Encode())
	if sent.Status != http.StatusFound {
		t.Fatalf("the form gives %s", sent)
	}
	return b.open(t, sent.Header.Get("Location"))
}

func (k keycloak) login(t *testing.T) {
	k.addRealm(t, loginRealm)
	_, example, _ := strings.Cut(readDoc(t, "guides", "login.md"), "```yaml\n")
	example, _, _ = strings.Cut(example, "```")
	// The example's one rule is given the claims that the policy reads.
	example = strings.Replace(example, "https://sso.example.com/realms/staff", k.url+"/realms/people", 1) +
		"    evaluation: {resource: {type: page, id: $request.path}, context: {claims: $token}}\n"
	s := startLoginSite(t, nil, map[string]string{
		"client-secret.txt": "a b+c\n",
		"wiki.yaml":         strings.Replace(example, "https://wiki.example.com", wiki, 1) + "hosts: [wiki.test]",
		"brief.yaml":        strings.Replace(example, "https://wiki.example.com", "https://brief.test\n      session: 4s", 1) + "hosts: [brief.test]",
	})
	if checked := s.Run(t, "check", "--online"); checked.Exit != 0 {
		t.Errorf("check says %+v", checked)
	}

	b := newBrowser(s.Client)
	expectUser(t, b.signIn(t, wiki+"/a?b=c"), "alice")
	if b.at.String() != wiki+"/a?b=c" {
		t.Errorf("the browser returned to %s", b.at)
	}
	b.open(t, wiki+"/secret").Refused(t, pep.Denied)
	b = b.through(s.Behind(t, rig.EnvoyOptions{ExtProc: true}).Client)
	expectUser(t, b.signIn(t, wiki+"/gold"), "alice")
	b.open(t, wiki+"/never").Refused(t, pep.StepUp)

	rig.Eventually(t, "a renewal", func() bool {
		toIssuer := b.step(t, "https://brief.test/a").Header.Get("Location")
		if toIssuer != "" {
			expectUser(t, b.open(t, toIssuer), "alice")
		}
		return queryOf(toIssuer).Get("prompt") == "none"
	})
	if log := s.Server.Stderr(); strings.Contains(log, "cannot be renewed") {
		t.Error(log)
	}

	if page := b.open(t, wiki+"/.authzen/logout"); !strings.Contains(page.Body, "You have logged out") {
		t.Errorf("the logout ends at %s: %s", b.at, page)
	}
	// The other app learns of it when it next renews its session.
	rig.Eventually(t, "the end of the other session", func() bool { return formAction.MatchString(b.open(t, "https://brief.test/a").Body) })
	expectUser(t, b.signIn(t, wiki+"/a"), "alice")
}
