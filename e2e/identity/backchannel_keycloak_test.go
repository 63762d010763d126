//go:build extended

package identity

import (
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/authzen-pep/authzen-pep/e2e/rig"
	"github.com/authzen-pep/authzen-pep/pep"
)

// logoutRealm has a client that posts its logouts through the proxy, and one that posts them to the admin listener, without a sid.
const logoutRealm = `{
  "realm": "leavers", "enabled": true, "accessTokenLifespan": 1800,
  "users": [{"username": "alice", "enabled": true, "email": "alice@example.com", "firstName": "A", "lastName": "L",
    "credentials": [{"type": "password", "value": "secret"}]}],
  "clients": [
    {"clientId": "wiki", "secret": "secret", "directAccessGrantsEnabled": true, "redirectUris": ["https://wiki.test/.authzen/callback"],
     "attributes": {"backchannel.logout.url": %q, "backchannel.logout.session.required": "true"}},
    {"clientId": "docs", "secret": "secret", "directAccessGrantsEnabled": true,
     "attributes": {"backchannel.logout.url": %q, "backchannel.logout.session.required": "false"}}]
}`

const logoutRules = `
identity:
  - login: {issuer: "ISSUER", client_id: wiki, client_secret_file: secret.txt, key_file: cookie.key, url: "https://wiki.test", claims: {sub: $token.preferred_username}}
  - jwt: {issuer: "ISSUER", audiences: any, claims: {sub: $token.preferred_username}}
`

func (k keycloak) backChannel(t *testing.T) {
	realm := keycloak{issuer: k.url + "/realms/leavers"}
	s := rig.Start(t, rig.Options{
		Rules: strings.ReplaceAll(logoutRules, "ISSUER", realm.issuer) + anyoneKnown,
		Files: map[string]string{"secret.txt": "secret", "cookie.key": strings.Repeat("0123456789", 4) + k.url},
	})
	k.addRealm(t, fmt.Sprintf(logoutRealm, "http://"+s.Addr+backChannel, "http://"+s.Server.Admin+backChannel))
	get := func(tokens map[string]string) *rig.Response {
		return s.Get(t, "/documents", "Authorization: Bearer "+tokens["access_token"])
	}
	logOut := func(client string, tokens map[string]string) {
		t.Helper()
		get(tokens).Passed(t)
		postForm(t, realm.endpoint("logout"), url.Values{"client_id": {client}, "client_secret": {"secret"}, "refresh_token": {tokens["refresh_token"]}}, nil)
		rig.Eventually(t, "the logout", func() bool { return get(tokens).Status != http.StatusOK })
		get(tokens).Refused(t, pep.InvalidToken)
	}

	b := newBrowser(s.Client)
	expectUser(t, b.signIn(t, wiki+"/documents"), "alice")
	other := realm.logIn(t, "wiki", "openid")
	logOut("wiki", realm.logIn(t, "wiki", "openid"))
	get(other).Passed(t)
	expectUser(t, b.step(t, wiki+"/documents"), "alice")

	logOut("docs", realm.logIn(t, "docs", "openid"))
	get(other).Refused(t, pep.InvalidToken)
	b.send(t, http.MethodGet, wiki+"/documents", "", "Accept: application/json").Refused(t, pep.Unauthenticated)
	rig.Eventually(t, "a later token to pass", func() bool { return get(realm.logIn(t, "wiki", "openid")).Status == http.StatusOK })
	expectUser(t, b.open(t, wiki+"/documents"), "alice")
	if strings.Contains(s.Server.Stderr(), "logout failed") {
		t.Error(s.Server.Stderr())
	}
}
