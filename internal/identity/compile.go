package identity

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/authzen-pep/authzen-pep/config"
	"github.com/authzen-pep/authzen-pep/internal/lib/outbound"
	"github.com/authzen-pep/authzen-pep/internal/rules/expr"
	"github.com/authzen-pep/authzen-pep/internal/rules/keyfile"
)

const (
	defaultLeeway = 30 * time.Second
	defaultTTL    = 30 * time.Second
)

// Compile reads the identity list of a rules file, which may be absent, and
// records problems on the node. It reads files but uses no network. The result
// shares the keys that the pool has fetched, and the answers that endpoints gave to
// those of its sources that have not changed.
func (p *Pool) Compile(list config.Node) *Sources { return p.CompileLimited(list, nil) }

// CompileLimited is [Pool.Compile] for rules whose author may not have the server call every URL.
func (p *Pool) CompileLimited(list config.Node, urls URLLimit) *Sources {
	c := compiler{p, urls, &Sources{logger: p.logger, proofs: p.proofs, file: list.Position().File, bearer: p.newVerifier(location{header: authorization})}}
	for _, item := range list.Items() {
		c.names = append(c.names, "")
		c.source(item)
		c.count++
	}
	return c.Sources
}

// compiler builds Sources. Their count so far is the rank of the next one.
type compiler struct {
	pool *Pool
	urls URLLimit
	*Sources
}

func (c compiler) source(item config.Node) {
	kinds := []string{"jwt", "login", "introspection", "whoami", "envoy_jwt", "peer", "header"}
	if item.Value() == "peer" {
		c.peer = true
		return
	}
	if entries, _ := item.Value().(map[string]any); len(entries) != 1 {
		item.Errorf("an item of identity must have exactly one of these keys, with its settings indented below it: %s", strings.Join(kinds, ", "))
		return
	}
	for kind, settings := range item.Keys(kinds...).Entries() {
		c.names[c.count] = fmt.Sprintf("the %s source on line %d", kind.Text(), kind.Position().Line)
		switch kind.Text() {
		case "jwt":
			c.jwt(settings)
		case "login":
			c.loginSource(settings)
		case "introspection":
			c.introspection(settings)
		case "whoami":
			c.whoami(settings)
		case "envoy_jwt":
			settings.Keys("key", "dpop", "mtls")
			c.others = append(c.others, envoyJWT{c.count, settings.Get("key").Required().Text(), admission{binding: readBindingRules(settings)}})
		case "header":
			c.header(settings)
		case "peer":
			c.peer = true
			if value, isMap := settings.Value().(map[string]any); len(value) > 0 || !isMap && settings.Value() != nil {
				settings.Errorf("peer has no settings; write peer: {}")
			}
		}
	}
}

func (c compiler) introspection(n config.Node) {
	n.Keys("url", "client_id", "client_secret_file", "ca_file", "audiences", "ttl", "type", "claims", "dpop", "mtls")
	source := &introspection{
		rank:      c.count,
		url:       webURL(n.Get("url").Required()),
		clientID:  notEmpty(n.Get("client_id")).Text(),
		claims:    claimRules{audiences: audiences(n.Get("audiences")), audienceClaim: "aud", leeway: defaultLeeway},
		admission: readAdmission(n),
		client:    c.lookupClient(n),
		secret:    keyfile.Text(n, "client_secret_file", c.logger),
	}
	if n.Get("client_secret_file").Exists() {
		n.Get("client_id").Required()
	}
	source.lookups = c.pool.lookupsFor(n, call{method: http.MethodPost, url: source.url}, inactiveTTL)
	c.bearer.introspections = append(c.bearer.introspections, source)
	c.probes = append(c.probes, source.probe)
}

func (c compiler) whoami(n config.Node) {
	n.Keys("url", "cookies", "headers", "format", "valid", "claims", "ca_file", "ttl")
	scope := expr.NewScope("response", "basic").WithFields("basic", "user")
	source := &whoami{
		session: readSession(n),
		rank:    c.count,
		url:     webURL(n.Get("url").Required()),
		text:    n.Get("format").OneOf("json", "text") == "text",
		valid:   scope.Expression(n.Get("valid")),
		claims:  claimsTemplate(scope, n.Get("claims"), "{sub: $response.login}"),
		client:  c.lookupClient(n),
	}
	source.basic = readsVariable(source.valid, source.claims, "basic")
	source.statusOnly = source.basic && source.claims != nil && !readsVariable(source.valid, source.claims, "response")
	if source.text {
		n.Get("claims").Required()
	}
	// An app that accepts another credential would not have checked the password.
	if source.basic && (len(source.cookies)+len(source.globs) > 0 || !slices.Equal(source.headers, []string{authorization})) {
		n.Errorf("a whoami that reads basic must send only headers: [authorization]; list another source for other credentials")
	}
	source.lookups = c.pool.lookupsFor(n, source.call(nil), loggedOutTTL)
	c.others = append(c.others, source)
	c.probes = append(c.probes, source.probe)
}

func (c compiler) header(n config.Node) {
	source := headerSource{rank: c.count}
	claims := n.Keys("claims").Get("claims").Required()
	for claim, header := range claims.Entries() {
		at := len(source.claims)
		if claim.Text() == "sub" {
			at = 0
		}
		source.claims = slices.Insert(source.claims, at, headerClaim{claim.Text(), headerName(header)})
	}
	if len(source.claims) > 0 {
		c.others = append(c.others, source)
	} else if claims.IsMap() {
		claims.Errorf("claims must name a header, as in {sub: x-forwarded-user}")
	}
}

func (c compiler) lookupClient(n config.Node) *outbound.Client {
	client, err := c.pool.lookupClientFor(keyfile.CA(n), hostOf(n.Get("url").Text()))
	if err != nil {
		n.Errorf("ca_file: %v", err)
	}
	return client
}
