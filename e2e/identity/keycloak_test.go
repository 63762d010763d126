//go:build extended

package identity

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/authzen-pep/authzen-pep/e2e/rig"
	"github.com/authzen-pep/authzen-pep/internal/lib/canon"
	"github.com/authzen-pep/authzen-pep/pep"
)

// realm has two clients whose tokens are for the audience docs. Only typed follows RFC 9068.
const realm = `{
  "realm": "staff", "enabled": true, "accessTokenLifespan": 1800,
  "users": [{
    "username": "alice", "enabled": true, "email": "alice@example.com", "firstName": "A", "lastName": "L",
    "realmRoles": ["offline_access"], "credentials": [{"type": "password", "value": "secret"}]
  }],
  "clients": [
    {"clientId": "docs", "secret": "secret", "directAccessGrantsEnabled": true, "protocolMappers": [%[2]s],
     "attributes": {"backchannel.logout.url": %[1]q, "backchannel.logout.session.required": "true"}},
    {"clientId": "typed", "secret": "secret", "directAccessGrantsEnabled": true, "protocolMappers": [%[2]s],
     "attributes": {"access.token.header.type.rfc9068": "true"}}
  ]
}`

const audienceMapper = `{"name": "docs", "protocol": "openid-connect", "protocolMapper": "oidc-audience-mapper",
  "config": {"included.client.audience": "docs", "access.token.claim": "true", "introspection.token.claim": "true"}}`

// keycloak is a real server with that realm.
type keycloak struct {
	url, issuer string
	logouts     *rig.App // gets the logout tokens of the client docs
}

func startKeycloak(t *testing.T) keycloak {
	t.Helper()
	addr := rig.FreeAddr(t)
	host, port, _ := net.SplitHostPort(addr)
	cmd := exec.Command(rig.Tool(t, "keycloak"), "start", "--optimized", "--cache=local", "--hostname=http://"+addr,
		"--http-enabled=true", "--http-host="+host, "--http-port="+port, "--bootstrap-admin-username=admin", "--bootstrap-admin-password=secret")
	cmd.Env = append(os.Environ(), "JAVA_OPTS_APPEND=-XX:TieredStopAtLevel=1 -Xmx1g")
	server := rig.Spawn(t, cmd)
	ctx, cancel := context.WithTimeout(t.Context(), 10*rig.Patience)
	defer cancel()
	rig.Must(t, server.Await(ctx, func() bool { return strings.Contains(server.Stdout(), "Listening on") }))

	k := keycloak{url: "http://" + addr, issuer: "http://" + addr + "/realms/staff", logouts: rig.NewApp(t)}
	k.addRealm(t, fmt.Sprintf(realm, k.logouts.URL, audienceMapper))
	return k
}

func (k keycloak) addRealm(t *testing.T, description string) {
	t.Helper()
	admin := postForm(t, k.url+"/realms/master/protocol/openid-connect/token",
		url.Values{"grant_type": {"password"}, "client_id": {"admin-cli"}, "username": {"admin"}, "password": {"secret"}}, nil)
	post(t, k.url+"/admin/realms", description,
		http.Header{"Authorization": {"Bearer " + admin["access_token"]}, "Content-Type": {"application/json"}})
}

// post returns the members of the reply that are text.
func post(t *testing.T, address, body string, header http.Header) map[string]string {
	t.Helper()
	request, err := http.NewRequestWithContext(t.Context(), http.MethodPost, address, strings.NewReader(body))
	rig.Must(t, err)
	request.Header = header
	reply, err := http.DefaultClient.Do(request)
	rig.Must(t, err)
	defer reply.Body.Close()
	text, err := io.ReadAll(reply.Body)
	if err != nil || reply.StatusCode/100 != 2 {
		t.Fatalf("%s: %s, %s, %v", address, reply.Status, text, err)
	}
	members, _ := canon.DecodeObject(text) // Some replies are empty.
	texts := map[string]string{}
	for name, value := range members {
		texts[name], _ = value.(string)
	}
	return texts
}

func postForm(t *testing.T, address string, form url.Values, proofs []string) map[string]string {
	t.Helper()
	return post(t, address, form.Encode(), http.Header{"Content-Type": {"application/x-www-form-urlencoded"}, "Dpop": proofs})
}

func (k keycloak) endpoint(name string) string { return k.issuer + "/protocol/openid-connect/" + name }

// logIn returns alice's tokens, which are bound to the key of any proof.
func (k keycloak) logIn(t *testing.T, client, scope string, proofs ...string) map[string]string {
	t.Helper()
	return postForm(t, k.endpoint("token"), url.Values{
		"grant_type": {"password"}, "client_id": {client}, "client_secret": {"secret"}, "username": {"alice"}, "password": {"secret"}, "scope": {scope},
	}, proofs)
}

func (k keycloak) logoutToken(t *testing.T) string {
	t.Helper()
	postForm(t, k.endpoint("logout"), url.Values{"client_id": {"docs"}, "client_secret": {"secret"}, "refresh_token": {k.logIn(t, "docs", "openid")["refresh_token"]}}, nil)
	var form url.Values
	rig.Eventually(t, "the logout token", func() bool {
		for _, seen := range k.logouts.Seen() {
			form, _ = url.ParseQuery(seen.Body)
		}
		return form.Has("logout_token")
	})
	return form.Get("logout_token")
}

// documentedIdentity returns the block below a heading of docs/guides/issuers.md.
func documentedIdentity(t *testing.T, heading string, replacements ...string) string {
	t.Helper()
	_, block, found := strings.Cut(readDoc(t, "guides/issuers.md"), "\n## "+heading+"\n\n```yaml\n")
	if !found {
		t.Fatalf("docs/guides/issuers.md has no block below %s", heading)
	}
	block, _, _ = strings.Cut(block, "```")
	return strings.NewReplacer(replacements...).Replace(block)
}

const anyoneKnown = "\nversion: 1\nrules: [{match: {path: /documents}, access: authenticated, headers: {x-user: $token.sub}}]\n"

func TestKeycloak(t *testing.T) {
	t.Parallel()
	k := startKeycloak(t)
	s := rig.Start(t, rig.Options{Files: map[string]string{
		"secret.txt":      "secret",
		"manual.yaml":     "hosts: [manual]\n" + documentedIdentity(t, "Keycloak", "https://sso.example.com/realms/staff", k.issuer) + anyoneKnown,
		"plain.yaml":      "hosts: [plain]\nidentity: [{jwt: {issuer: '" + k.issuer + "', audiences: any}}]" + anyoneKnown,
		"typed.yaml":      "hosts: [typed]\nidentity: [{jwt: {issuer: '" + k.issuer + "', audiences: any, type: at+jwt}}]" + anyoneKnown,
		"introspect.yaml": "hosts: [introspect]\nidentity: [{introspection: {url: '" + k.endpoint("token/introspect") + "', client_id: docs, client_secret_file: secret.txt}}]" + anyoneKnown,
	}})
	get := func(t *testing.T, host string, headers ...string) *rig.Response {
		t.Helper()
		return s.Do(t, rig.Request{Host: host, Target: "/documents?page=2", Headers: headers})
	}

	t.Run("kinds of token", func(t *testing.T) {
		const passes = ""
		tokens, logout := k.logIn(t, "docs", "openid"), k.logoutToken(t)
		offline := k.logIn(t, "docs", "offline_access")["refresh_token"]
		for _, c := range []struct{ host, token, detail string }{
			{"manual", tokens["access_token"], passes},
			{"manual", tokens["id_token"], "not of a type"},
			{"manual", logout, "logout token"},
			{"plain", tokens["id_token"], passes},
			{"plain", logout, "logout token"},
			{"plain", tokens["refresh_token"], "alg"},
			{"plain", offline, "exp"},
			{"typed", k.logIn(t, "typed", "openid")["access_token"], passes},
			{"typed", k.logIn(t, "typed", "openid")["id_token"], "not of a type"},
			{"introspect", tokens["access_token"], passes},
			{"introspect", tokens["refresh_token"], "refresh token"},
			{"introspect", offline, "offline token"},
			{"introspect", logout, "not active"},
		} {
			if response := get(t, c.host, "Authorization: Bearer "+c.token); c.detail == passes {
				response.Passed(t)
			} else if detail := response.Refused(t, pep.InvalidToken).Detail(); !strings.Contains(detail, c.detail) {
				t.Errorf("%s says %q, want %q", c.host, detail, c.detail)
			}
		}
		if user := get(t, "manual", "Authorization: Bearer "+tokens["access_token"]).Passed(t).Header.Get("X-User"); user != "alice" {
			t.Errorf("the user is %q", user)
		}
	})

	t.Run("login", k.login)

	t.Run("back-channel logout", k.backChannel)

	t.Run("DPoP", func(t *testing.T) {
		alice, thief := newHolder(t), newHolder(t)
		token := k.logIn(t, "docs", "openid", alice.proof(t, http.MethodPost, k.endpoint("token"), ""))["access_token"]
		for _, host := range []string{"manual", "plain", "introspect"} {
			address := "http://" + host + "/documents"
			good := alice.headers(t, http.MethodGet, address, token)
			get(t, host, good...).Passed(t)
			get(t, host, good...).Refused(t, pep.InvalidToken)
			get(t, host, "Authorization: Bearer "+token).Refused(t, pep.InvalidToken)
			get(t, host, "Authorization: DPoP "+token).Refused(t, pep.InvalidToken)
			get(t, host, thief.headers(t, http.MethodGet, address, token)...).Refused(t, pep.InvalidToken)
			get(t, host, alice.headers(t, http.MethodDelete, address, token)...).Refused(t, pep.InvalidToken)
			get(t, host, alice.headers(t, http.MethodGet, address+"/7", token)...).Refused(t, pep.InvalidToken)
			get(t, host, alice.headers(t, http.MethodGet, address, token)...).Passed(t)
		}
	})
}
