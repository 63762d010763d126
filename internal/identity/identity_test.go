package identity

import (
	"encoding/base64"
	"encoding/json"
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/authzen-pep/authzen-pep/internal/lib/canon"
	"github.com/authzen-pep/authzen-pep/pep"
)

const (
	headerSourceYAML = "- header: {claims: {groups: x-groups, sub: X-User}}\n"
	envoySourceYAML  = "- envoy_jwt: {key: payload}\n"
)

func verifiedByEnvoy(r *pep.Request, key string, verified claims) *pep.Request {
	r.Metadata = func() map[string]any { return claims{jwtAuthn: claims{key: verified}} }
	return r
}

// payloadOf returns a token's claims as Envoy passes them on.
func payloadOf(token string) (payload claims) {
	if err := json.Unmarshal(must(base64.RawURLEncoding.DecodeString(strings.Split(token, ".")[1])), &payload); err != nil {
		panic(err)
	}
	return payload
}

func fromPeer(r *pep.Request) *pep.Request {
	r.Peer = "spiffe://mesh/web"
	return r
}

func TestAuthorizationHeader(t *testing.T) {
	sources, token := compile(t, NewPool(nil), jwtOf(t, idpA(), "")), tokenOf(idpA(), "alice", nil)
	for value, want := range map[string]string{
		"bearer T":                "as alice",
		" BEARER   T ":            "as alice",
		"Bearer\tT":               "as alice",
		"Bearer":                  "invalid_token",
		"Bearer T T":              "invalid_token",
		"":                        "anonymous",
		"BearerT":                 "anonymous",
		"Basic YTpi":              "anonymous",
		"Bearer T,Bearer T":       "ambiguous_request",
		"Bearer T, Bearer x":      "ambiguous_request",
		"Bearer T,":               "ambiguous_request",
		",Bearer T":               "ambiguous_request",
		"Bearer a=b,c=d":          "ambiguous_request",
		"Basic YQ==,Yg==":         "ambiguous_request",
		"Basic YQ==,Bearer T":     "ambiguous_request",
		"token a,token b":         "ambiguous_request",
		"key=a,key=b":             "ambiguous_request",
		`Digest a="x,Bearer T`:    "ambiguous_request",
		`Digest a="x",Digest a=y`: "ambiguous_request",
		`Digest username="a\",b", uri="/x, y", nc=1`:                      "anonymous",
		"AWS4-HMAC-SHA256 Credential=a/b, SignedHeaders=c;d, Signature=e": "anonymous",
	} {
		t.Run(value, func(t *testing.T) {
			expect(t, sources, with("authorization: "+strings.ReplaceAll(value, "T", token)), want)
		})
	}
	expect(t, sources, with("authorization: Bearer "+token, "authorization: Bearer "+token), "ambiguous_request")
}

func TestSeveralSources(t *testing.T) {
	url := serve(t, lookUps)
	sources := compile(t, NewPool(nil), "- peer: {}\n"+
		fmt.Sprintf("- whoami: {url: %q, cookies: [sid], valid: response.active}\n- introspection: {url: %[1]q}\n", url)+
		jwtOf(t, idpA(), "")+headerSourceYAML+envoySourceYAML)
	alice := "authorization: Bearer " + tokenOf(idpA(), "alice", nil)
	for name, c := range map[string]struct {
		request *pep.Request
		want    string
	}{
		"nothing":                    {with(), "anonymous"},
		"peer alone":                 {fromPeer(with()), "as spiffe://mesh/web"},
		"peer and a token":           {fromPeer(with(alice)), "as alice"},
		"peer and a bad token":       {fromPeer(withBearer("junk")), "invalid_token"},
		"peer and a dead session":    {fromPeer(with("cookie: sid=junk")), "as spiffe://mesh/web"},
		"opaque token":               {withBearer("of-bob"), "as bob"},
		"one subject three times":    {with(alice, "cookie: sid=of-alice", "x-user: alice"), "as alice"},
		"token and other session":    {with(alice, "cookie: sid=of-bob"), "ambiguous_request: two different subjects"},
		"the third differs":          {with(alice, "cookie: sid=of-alice", "x-user: bob"), "ambiguous_request"},
		"token and Envoy's other":    {verifiedByEnvoy(with(alice), "payload", claims{"sub": "bob"}), "ambiguous_request"},
		"token and dead session":     {with(alice, "cookie: sid=junk"), "as alice"},
		"bad token and good session": {with("authorization: Bearer junk", "cookie: sid=of-bob"), "invalid_token"},
		"bad token and good header":  {with("authorization: Bearer junk", "x-user: bob"), "invalid_token"},
	} {
		t.Run(name, func(t *testing.T) { expect(t, sources, c.request, c.want) })
	}
}

func TestCredentialsWithoutSubMustAgreeInEveryClaim(t *testing.T) {
	sources := compile(t, NewPool(nil), "- header: {claims: {email: x-email}}\n- header: {claims: {email: x-login}}")
	expect(t, sources, with("x-email: alice", "x-login: bob"), "ambiguous_request: two different subjects")
	if id := must(sources.Identify(t.Context(), with("x-email: alice", "x-login: alice"))); id.Claims["email"] != "alice" {
		t.Errorf("the claims are %v", id.Claims)
	}
}

func TestFirstSourceGivesTheClaims(t *testing.T) {
	a, b := jwtOf(t, idpA(), ""), jwtOf(t, idpB(), "")
	r := with("authorization: Bearer "+tokenOf(idpB(), "alice", nil), "x-user: alice")
	for list, want := range map[string]any{a + headerSourceYAML + b: nil, a + b + headerSourceYAML: idpB().URL()} {
		if got := must(compile(t, NewPool(nil), list).Identify(t.Context(), r)).Claims["iss"]; got != want {
			t.Errorf("iss is %v, want %v, with\n%s", got, want, list)
		}
	}
}

func TestKnownIssuersTokenGoesToNoEndpoint(t *testing.T) {
	pool, n := poolOn(replying(200, `{"active": true, "sub": "anybody"}`))
	sources := compile(t, pool, "- introspection: {url: https://as.test/i}\n- whoami: {url: https://app.test/me, headers: [authorization]}\n"+jwtOf(t, idpA(), ""))
	expect(t, sources, withBearer(tokenOf(idpA(), "alice", nil)), "as alice")
	expect(t, sources, withBearer(tokenOf(idpA(), "alice", claims{"aud": "mail"})), "invalid_token: audiences")
	n.expectCalls(t, 0)
	expect(t, sources, withBearer(tokenOf(idpB(), "bob", nil)), "as anybody")
	n.expectCalls(t, 1)
}

func TestCredentialThatCannotBeCheckedRefuses(t *testing.T) {
	down, up := serve(t, replying(http.StatusBadGateway, "")), serve(t, lookUps)
	sources := compile(t, NewPool(nil), headerSourceYAML+
		fmt.Sprintf("- introspection: {url: %q}\n- introspection: {url: %q}\n- whoami: {url: %[1]q, cookies: [sid]}", down, up))
	expect(t, sources, withBearer("of-alice"), "as alice")
	expect(t, sources, withBearer("junk"), "identity_unavailable")
	expect(t, sources, with("x-user: alice", "cookie: sid=of-bob"), "identity_unavailable")
}

func TestBearerTokenThatTheAppDoesNotKnow(t *testing.T) {
	sources := compile(t, NewPool(nil), fmt.Sprintf("- whoami: {url: %q, headers: [authorization]}", serve(t, replying(401, ""))))
	expect(t, sources, withBearer("junk"), "invalid_token")
	expect(t, sources, with("authorization: Basic YTpi"), "anonymous")
}

func TestEnvoyJWT(t *testing.T) {
	sources := compile(t, NewPool(nil), envoySourceYAML)
	alice := claims{"iss": idpA().URL(), "sub": "alice", "n": float64(1 << 53)}
	if diff := cmp.Diff(alice, must(sources.Identify(t.Context(), verifiedByEnvoy(with(), "payload", alice))).Claims); diff != "" {
		t.Error(diff)
	}
	expect(t, sources, with(), "anonymous")
	expect(t, sources, verifiedByEnvoy(with(), "failure", claims{"code": 3.0}), "anonymous")
	expect(t, sources, verifiedByEnvoy(with(), "payload", claims{"sub": 12345678901.0}), "as 12345678901")
	expect(t, sources, verifiedByEnvoy(with(), "payload", claims{"sub": float64(1 << 53)}), "as ")
	token := tokenOf(idpA(), "alice", nil)
	alice = payloadOf(token)
	expect(t, sources, verifiedByEnvoy(withBearer(token), "payload", alice), "as alice")
	for _, other := range []string{tokenOf(idpA(), "alice", claims{"admin": true}), tokenOf(idpA(), "bob", nil), tokenOf(idpB(), "alice", nil), "opaque"} {
		expect(t, sources, verifiedByEnvoy(withBearer(other), "payload", alice), "invalid_token")
	}
	expect(t, sources, withBearer(tokenOf(idpA(), "alice", nil)), "invalid_token")
}

func TestABearerTokenCannotNameASubjectThatRoundsToTheVerifiedOne(t *testing.T) {
	sources := compile(t, NewPool(nil), envoySourceYAML)
	exact := tokenOf(idpA(), "", claims{"sub": canon.Number("9007199254740991")})
	expect(t, sources, verifiedByEnvoy(withBearer(exact), "payload", payloadOf(exact)), "as 9007199254740991")

	neighbour := tokenOf(idpA(), "", claims{"sub": canon.Number("9007199254740993")})
	verified := payloadOf(neighbour)
	verified["sub"] = float64(9007199254740992)
	expect(t, sources, verifiedByEnvoy(withBearer(neighbour), "payload", verified), "invalid_token")
}

func TestHeaderSource(t *testing.T) {
	sources := compile(t, NewPool(nil), headerSourceYAML)
	got := must(sources.Identify(t.Context(), with("x-groups: a,b", "x-user: alice"))).Claims
	if diff := cmp.Diff(claims{"sub": "alice", "groups": "a,b"}, got); diff != "" {
		t.Error(diff)
	}
	expect(t, sources, with("x-groups: admins", "x-user: "), "anonymous")
	expect(t, sources, with("x-user: alice", "x-user: bob"), "ambiguous_request")
	expect(t, sources, with("x-user: alice,bob"), "ambiguous_request")
	expect(t, sources, with("x-user: alice", "x_user: bob"), "ambiguous_request")
	expect(t, sources, with("x-user: alice", "x.groups: admins"), "ambiguous_request")
	expect(t, sources, with("x-user: alice", "x-groups: a", "x-groups: admins"), "ambiguous_request")
}

func TestUnlistedSourcesCountForNothing(t *testing.T) {
	sources := compile(t, NewPool(nil), "[]")
	if !sources.Empty() || compile(t, NewPool(nil), "[peer]").Empty() {
		t.Error("Empty is wrong")
	}
	expect(t, sources, verifiedByEnvoy(fromPeer(with("x-user: alice")), "payload", claims{"sub": "alice"}), "anonymous")
}
