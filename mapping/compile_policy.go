package mapping

import (
	"slices"

	"github.com/authzen-pep/authzen-pep/config"
	"github.com/authzen-pep/authzen-pep/internal/rules/expr"
	"github.com/authzen-pep/authzen-pep/mapping/internal/fetch"
	"github.com/authzen-pep/authzen-pep/mapping/internal/header"
	"github.com/authzen-pep/authzen-pep/mapping/internal/question"
)

// policyKeys are the keys that both defaults and a rule take.
var policyKeys = []string{"evaluation", "lookup", "require", "challenge", "headers", "response_headers", "remove_headers", "cache", "mode", "max_body"}

// policy is the part of a rule that it can inherit from the defaults.
type policy struct {
	evaluation question.Template
	lookups    map[string]*fetch.Template
	// defaultRequire holds only where there is a credential.
	defaultRequire, require []requirement
	basicChallenge          bool

	headers, responseHeaders header.Templates
	removeHeaders            []string

	cache   Lifetimes
	noCache bool
	mode    mode
	maxBody int64
}

// mode says whether refusals are enforced. The zero mode enforces.
type mode struct {
	shadow bool
	// byToken, unless nil, gives "shadow" for the callers who are not enforced.
	byToken *expr.Expression
}

// policy merges the [policyKeys] of n over base.
func (c *compiler) policy(n config.Node, base policy, scope question.Compiler) policy {
	p := base
	p.evaluation = scope.Question(n.Get("evaluation").Keys(question.Members...), "").Over(base.evaluation)

	p.lookups = c.lookups(n.Get("lookup"), base.lookups)

	p.defaultRequire, p.require = base.require, nil
	for _, item := range n.Get("require").Items() {
		p.require = append(p.require, compileRequirement(c.questionScope.Scope, item))
	}
	if challenge := n.Get("challenge"); challenge.Exists() {
		p.basicChallenge = challenge.OneOf("bearer", "basic") == "basic"
	}

	p.headers = header.Compile(c.headerScope, n.Get("headers"), base.headers)
	p.responseHeaders = header.Compile(c.headerScope, n.Get("response_headers"), base.responseHeaders)
	for _, item := range n.Get("remove_headers").Items() {
		p.removeHeaders = append(slices.Clip(p.removeHeaders), header.ChangeableName(item))
	}

	if cache := n.Get("cache"); cache.IsMap() {
		cache.Keys("ttl", "deny_ttl", "stale")
		p.noCache = false
		p.cache = Lifetimes{
			TTL:     cache.Get("ttl").Duration(base.cache.TTL),
			DenyTTL: cache.Get("deny_ttl").Duration(base.cache.DenyTTL),
			Stale:   cache.Get("stale").Duration(base.cache.Stale),
		}
	} else if on, isBool := cache.Value().(bool); isBool {
		p.noCache = !on
	} else if cache.Exists() {
		cache.Errorf("cache must be false, or a map with ttl, deny_ttl or stale")
	}

	p.maxBody = n.Get("max_body").Size(base.maxBody)
	if m := n.Get("mode"); expr.IsExpression(m) {
		p.mode = mode{byToken: c.tokenScope.Expression(m)}
	} else if m.Exists() {
		p.mode = mode{shadow: m.OneOf("enforce", "shadow") == "shadow"}
	}
	return p
}
