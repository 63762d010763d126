package tenant

import (
	"cmp"
	"maps"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/authzen-pep/authzen-pep/config"
	"github.com/authzen-pep/authzen-pep/internal/lib/suggest"
	"github.com/authzen-pep/authzen-pep/internal/rules/expr"
	"github.com/authzen-pep/authzen-pep/internal/rules/route"
)

// These bound the time for which one tenant's rules can keep others' from being compiled.
const (
	maxRules   = 1000
	maxHosts   = 100
	maxSecrets = 16
	maxIssuers = 100
	maxNesting = 256
)

// Secret is a key of a Secret in the tenant's namespace, which rules write as NAME/KEY in place of a file.
type Secret struct {
	Name, Key string
	// Node is where the rules name it.
	Node config.Node
}

// Needs is what a tenant's rules ask for, and may have.
type Needs struct {
	Hosts   []string
	Secrets []Secret
}

// Check records a problem at each part of the rules that the namespace may not use.
// It reads no file. Rules with a problem must not be compiled, since that would.
func (p *Policy) Check(namespace string, rules config.Node, maxBody int64) Needs {
	c := &checker{policy: p, namespace: namespace, limits: p.of(namespace), maxBody: maxBody}
	spec(c, rules)
	checkNesting(rules)
	checkIssuerCount(rules.Get("identity"))
	if pdp := rules.Get("pdp"); !slices.Contains(c.limits.pdps, cmp.Or(pdp.Text(), DefaultPDP)) {
		c.forbid(pdp, "ask the PDP "+cmp.Or(pdp.Text(), DefaultPDP))
	}
	return c.needs
}

// checkIssuerCount counts each source, and each tenant of one, since the server keeps fetching keys for each.
func checkIssuerCount(sources config.Node) {
	count := 0
	for _, source := range sources.Tolerant().Items() {
		count += max(1, len(source.Get("jwt").Get("tenants").Items()))
	}
	if count > maxIssuers {
		sources.Errorf("there are %d sources and tenants of them, and AccessRules may have %d", count, maxIssuers)
	}
}

// checkNesting looks at every text, since expressions stand under many keys.
func checkNesting(n config.Node) {
	switch {
	case n.IsList():
		for _, item := range n.Items() {
			checkNesting(item)
		}
	case n.IsMap():
		for _, value := range n.Entries() {
			checkNesting(value)
		}
	default:
		if text, _ := n.Value().(string); expr.Nesting(text) > maxNesting {
			n.Errorf("the expression chains or nests too many macros, such as map and exists, for AccessRules")
		}
	}
}

type checker struct {
	policy    *Policy
	namespace string
	limits    limits
	maxBody   int64
	needs     Needs
}

// guard checks one value. It leaves a value of the wrong type to the compiler.
type guard func(*checker, config.Node)

type keys map[string]guard

func free(*checker, config.Node) {}

func both(first, second guard) guard {
	return func(c *checker, n config.Node) {
		first(c, n)
		second(c, n)
	}
}

// object guards a map that has only these keys, or a list of such maps.
func object(sets ...keys) guard {
	allowed := keys{}
	for _, set := range sets {
		maps.Copy(allowed, set)
	}
	return eachEntry(func(c *checker, key, value config.Node) {
		if check, open := allowed[key.Text()]; open {
			check(c, value)
		} else {
			key.Errorf("AccessRules cannot have the key %q here%s", key.Text(), suggest.Hint(key.Text(), slices.Sorted(maps.Keys(allowed))))
		}
	})
}

// oneOrMore guards a value, or each item of a list.
func oneOrMore(check guard) guard {
	return func(c *checker, n config.Node) {
		if !n.IsList() {
			check(c, n)
			return
		}
		for _, item := range n.Items() {
			check(c, item)
		}
	}
}

// mapOf guards each value of a map whose keys are the tenant's to choose.
func mapOf(check guard) guard {
	return eachEntry(func(c *checker, _, value config.Node) { check(c, value) })
}

func eachEntry(check func(c *checker, key, value config.Node)) guard {
	var visit guard
	visit = func(c *checker, n config.Node) {
		if n.IsList() {
			for _, item := range n.Items() {
				visit(c, item)
			}
		} else if n.IsMap() {
			for key, value := range n.Entries() {
				check(c, key, value)
			}
		}
	}
	return visit
}

func bounded(check guard) guard {
	return func(c *checker, n config.Node) {
		if count := len(n.Items()); count > maxRules {
			n.Errorf("there are %d rules, and AccessRules may have %d", count, maxRules)
			return
		}
		check(c, n)
	}
}

func (c *checker) forbid(n config.Node, what string) {
	n.Errorf("the platform does not let the namespace %s %s", c.namespace, what)
}

func (c *checker) hosts(n config.Node) {
	for i, pattern := range route.ParseHosts(n) {
		if i == maxHosts {
			n.Errorf("AccessRules may have %d hosts; use a wildcard", maxHosts)
			return
		}
		if _, err := c.policy.Grant(c.namespace, pattern); err != nil {
			n.Errorf("%v", err)
		} else {
			c.needs.Hosts = append(c.needs.Hosts, pattern)
		}
	}
}

func (c *checker) mode(n config.Node) {
	if n.Text() != "enforce" && !c.limits.shadow {
		c.forbid(n, "use any mode but enforce")
	}
}

func (c *checker) onPDPError(n config.Node) {
	if n.Text() != "refuse" && !c.limits.pass {
		c.forbid(n, "use any on_pdp_error but refuse")
	}
}

func (c *checker) lifetime(n config.Node) {
	if n.Duration(0) > c.limits.maxLifetime {
		c.forbid(n, "use a time above "+c.limits.maxLifetime.String())
	}
}

// usualSession is the default of a login's session, which every tenant may have.
const usualSession = time.Hour

func (c *checker) session(n config.Node) {
	if longest := max(c.limits.maxLifetime, usualSession); n.Duration(0) > longest {
		c.forbid(n, "use a session above "+longest.String())
	}
}

func (c *checker) bodySize(n config.Node) {
	if n.Size(0) > c.maxBody {
		n.Errorf("max_body of AccessRules cannot be above the server's PEP_MAX_BODY, %d bytes", c.maxBody)
	}
}

func (c *checker) url(n config.Node) {
	if err := c.policy.URLs(c.namespace).CheckURL(n.Text()); err != nil {
		n.Errorf("%v", err)
	}
}

// discovery checks the issuer of a jwt source that has no other way to its keys.
func (c *checker) discovery(jwt config.Node) {
	if jwt.Get("jwks_url").Text() == "" && jwt.Get("jwks_file").Text() == "" {
		c.url(jwt.Get("issuer"))
	}
}

// pathSegments checks values that become part of a URL's path.
func (c *checker) pathSegments(n config.Node) {
	for _, item := range n.Items() {
		if text := item.Text(); !staysInside(text) || strings.ContainsAny(text, "/?#") || strings.Trim(text, ".") == "" {
			item.Errorf("%q must be one plain segment of a path", text)
		}
	}
}

var secretKey = regexp.MustCompile(`^([a-z0-9][-a-z0-9.]{0,252})/(\.?[-\w][-\w.]{0,251})$`)

func (c *checker) secret(n config.Node) {
	parts := secretKey.FindStringSubmatch(n.Text())
	if parts == nil {
		n.Errorf("AccessRules cannot name a file; write NAME/KEY for a key of a Secret in the namespace %s", c.namespace)
		return
	}
	if len(c.needs.Secrets) == maxSecrets {
		n.Errorf("AccessRules may name Secrets %d times", maxSecrets)
	}
	c.needs.Secrets = append(c.needs.Secrets, Secret{Name: parts[1], Key: parts[2], Node: n})
}
