package identity

import (
	"slices"
	"strings"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"

	"github.com/authzen-pep/authzen-pep/config"
	"github.com/authzen-pep/authzen-pep/internal/lib/jwks"
	"github.com/authzen-pep/authzen-pep/internal/lib/limit"
	"github.com/authzen-pep/authzen-pep/internal/lib/outbound"
	"github.com/authzen-pep/authzen-pep/internal/lib/safetext"
	"github.com/authzen-pep/authzen-pep/internal/request"
	"github.com/authzen-pep/authzen-pep/internal/rules/keyfile"
)

func (c compiler) loginSource(n config.Node) {
	n.Keys("issuer", "client_id", "client_secret_file", "key_file", "url", "scopes", "session", "claims", "ca_file")
	if c.login != nil {
		n.Errorf("an app can have only one login source")
		return
	}
	l := &login{
		sources: c.Sources, clientID: n.Get("client_id").Required().Text(), scopes: readScopes(n.Get("scopes")),
		lifetime: n.Get("session").Duration(defaultSession), ring: keyfile.Watch(n.Get("key_file"), c.logger, c.pool.newKeyRing), turns: limit.NewQueue(maxExchanges),
	}
	if l.lifetime < time.Second {
		n.Get("session").Errorf("session must be at least 1s")
	}
	l.secret = keyfile.Text(n, "client_secret_file", c.logger)
	c.readOrigin(l, n.Get("url").Required())
	c.readIssuer(l, n)
	c.login = l
}

func (c compiler) readIssuer(l *login, n config.Node) {
	issuer := authority{name: webURL(n.Get("issuer").Required())}
	l.tokens = &jwtSource{
		authority: issuer, admission: readAdmission(n), rank: c.count, algorithms: jwks.Asymmetric(),
		claims: claimRules{audiences: []string{l.clientID}, audienceClaim: "aud", leeway: defaultLeeway},
	}
	address, err := outbound.ParseURL(issuer.name)
	if err != nil {
		return
	}
	if outbound.Exposed(address) {
		c.warn(n.Get("issuer"), "the issuer is plain http, so whoever is on the network can read the client's secret and log in as anyone")
	}
	c.noteIssuer(n, []authority{issuer}, l.tokens.admission)
	l.tokens.keys = c.remoteKeys(n, issuer)
	l.keys, _ = l.tokens.keys.(*remoteKeys) // It is nil only after a problem.
	if l.client, err = c.pool.lookupClientFor(keyfile.CA(n), address.Hostname()); err != nil {
		n.Errorf("ca_file: %v", err)
	}
	c.probes = append(c.probes, l.probe)
}

// readOrigin also names the cookie. Browsers keep one set of cookies for all ports of a host, so the name has the port.
func (c compiler) readOrigin(l *login, n config.Node) {
	text := strings.TrimSuffix(strings.ToLower(n.Text()), "/")
	address, err := outbound.ParseURL(text)
	if err == nil {
		l.host, err = request.Host(address.Host)
	}
	if err != nil || text != address.Scheme+"://"+address.Host || strings.HasSuffix(text, ":") {
		if text != "" {
			n.Errorf("url must be the app's public origin: a scheme and an ASCII host with any port, such as https://wiki.example.com")
		}
		return
	}
	l.origin, l.cookie = outbound.Origin(address), cookieStem
	if address.Port() != "" && l.origin == text {
		l.cookie += "-" + address.Port()
	}
	if address.Scheme == "https" {
		l.cookie = hostPrefix + l.cookie
	} else if outbound.Exposed(address) {
		c.warn(n, "url is plain http, so whoever is on the network can copy a user's cookie")
	}
	c.loginAt = n.Position()
}

// readScopes always includes openid, without which there is no ID token.
func readScopes(n config.Node) []string {
	if !n.Exists() {
		return []string{oidc.ScopeOpenID, oidc.ScopeProfile, oidc.ScopeEmail}
	}
	scopes := []string{oidc.ScopeOpenID}
	for _, item := range n.Items() {
		switch scope := item.Required().Text(); {
		case !safetext.Plain(scope) || strings.ContainsAny(scope, ` "\`):
			item.Errorf("%q is not one scope; write a list such as [profile, email]", scope)
		case !slices.Contains(scopes, scope):
			scopes = append(scopes, scope)
		}
	}
	return scopes
}

// LoginHost returns the host of the login source's url and where that stands, or "" if there is none.
func (s *Sources) LoginHost() (string, config.Position) {
	if s == nil || s.login == nil {
		return "", config.Position{}
	}
	return s.login.host, s.loginAt
}
