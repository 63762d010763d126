package mapping

import (
	"net/http"
	"slices"

	"github.com/authzen-pep/authzen-pep/authzen"
	"github.com/authzen-pep/authzen-pep/config"
	"github.com/authzen-pep/authzen-pep/internal/rules/expr"
	"github.com/authzen-pep/authzen-pep/mapping/internal/question"
)

var (
	// askKeys are the keys that mean something only where the PDP is asked.
	askKeys = []string{"evaluation", "evaluations", "each", "anonymous", "authorization_details", "search", "on_pdp_error", "mcp"}
	// ruleKeys are the keys of a rule, less its name and match.
	ruleKeys = slices.Concat([]string{"access", "filter"}, askKeys[1:], policyKeys)
)

// behaviour compiles the [ruleKeys] of n, which say what a rule does with its requests.
func (c *compiler) behaviour(rule *Rule, n config.Node) {
	scope := c.questionScope
	rule.each = scope.Template(n.Get("each"))
	if n.Get("each").Exists() {
		scope = c.itemScope
		if reads := rule.each.Reads(); len(reads) > 0 && !slices.ContainsFunc(reads, func(read []string) bool { return read[0] != "token" }) {
			scope = c.claimItemScope
		}
	}
	rule.policy = c.policy(n, c.defaults, scope)
	rule.Access = Access(n.Get("access").OneOf(string(Public), string(Authenticated), string(Deny)))
	if rule.Access == Ask {
		c.ask(rule, n, scope)
	} else {
		for _, key := range askKeys {
			if n.Get(key).Exists() {
				n.Get(key).Errorf("%s has no effect, since access: %s never asks the PDP; remove one of the two", key, rule.Access)
			}
		}
	}
	if n.Get("filter").Exists() {
		c.filter(rule, n)
	}
}

// add checks a compiled rule against the others, derives the rest of it and adds
// it. Its problems are reported at n.
func (c *compiler) add(rule *Rule, n config.Node) {
	if rule.pattern == nil {
		return // the problem with its path has been reported
	}
	if !rule.fromOpenAPI {
		key := c.matchKey(rule)
		if first := c.matches[key]; first != nil {
			n.Get("match").Errorf("the rule on line %d has the same match; merge the two, or tell them apart", first.Position.Line)
		}
		c.matches[key] = rule
	}
	if !rule.noCache {
		rule.Cache = rule.cache
	}
	rule.BasicChallenge = rule.basicChallenge
	if rule.Access == Public {
		rule.defaultRequire = nil
	}
	for _, path := range slices.Concat(rule.headers.Reads(), rule.responseHeaders.Reads()) {
		if path[0] == "decision" {
			rule.ContextReads = append(rule.ContextReads, path[min(2, len(path)):])
		}
	}
	useLookups(rule, n)
	rule.ReadsBody, rule.ReadsForm = c.readsBody(rule)
	rule.MaxBody, rule.bodyFields = rule.maxBody, bodyFields(rule)
	if rule.ReadsForm && c.rules.settings.FormReplacesPath() {
		rule.bodyFields = append(rule.bodyFields, "params")
	}
	c.checkDialect(rule, n)
	c.rules.all = append(c.rules.all, rule)
}

// ask compiles the keys that say what the PDP is asked.
func (c *compiler) ask(rule *Rule, n config.Node, scope question.Compiler) {
	rule.questions = questionList(scope, n.Get("evaluations"), rule.evaluation)
	if n.Get("mcp").Exists() {
		c.mcp(rule, n)
	}
	each := n.Get("each")
	if each.Exists() && !each.IsList() && !expr.IsExpression(each) {
		each.Errorf(`each must be a list, or an expression that starts with "$"`)
	}

	anonymous := n.Get("anonymous")
	if on, isBool := anonymous.Value().(bool); on {
		rule.anonymous = c.anonymous
	} else if !isBool {
		rule.anonymous = c.questionScope.Part(anonymous, "subject", true)
	}
	rule.Anonymous = rule.anonymous != nil

	rule.NeedsAuthorizationDetails = n.Get("authorization_details").OneOf("required") != ""
	rule.PassOnPDPError = n.Get("on_pdp_error").OneOf("refuse", "pass") == "pass"
	if rule.PassOnPDPError && each.Exists() {
		n.Get("on_pdp_error").Errorf("on_pdp_error: pass cannot go with each, since a caller could send so many items that the PDP times out")
	}
	if rule.PassOnPDPError && (rule.MCP != nil || n.Get("filter").Exists()) {
		n.Get("on_pdp_error").Errorf("on_pdp_error: pass cannot go with mcp or filter, since an outage would show every item")
	}
	for name, value := range n.Get("search").Entries() {
		rule.searches = append(rule.searches, c.search(name.Text(), value, rule.evaluation))
	}
}

// questionList compiles a list of questions over their defaults, which stand alone if it is absent.
func questionList(scope question.Compiler, list config.Node, base question.Template) (questions []question.Template) {
	if !list.Exists() {
		return []question.Template{base}
	}
	for _, item := range list.Required().Items() {
		questions = append(questions, scope.Question(item.Keys(question.Members...), "").Over(base))
	}
	return questions
}

func (c *compiler) search(name string, n config.Node, base question.Template) search {
	n.Keys(slices.Concat([]string{"for"}, question.Members)...)
	target := authzen.Target(n.Get("for").Required().OneOf(string(authzen.Subjects), string(authzen.Resources), string(authzen.Actions)))
	template := c.questionScope.Question(n, target).SearchOver(base, target)
	if touches(template.Reads(), "item") {
		n.Errorf("a search runs once, so it cannot take a member that reads item from the rule; give it its own")
	}
	return search{name, target, template}
}

// readsBody reports whether the rule needs the bodies of its requests.
// Parameters may come in a form, but only an odd GET or HEAD has one.
func (c *compiler) readsBody(rule *Rule) (always, ifForm bool) {
	reads := rule.reads()
	reading := func(fields ...string) bool { return touchesRequest(reads, fields...) }
	bodiless := len(rule.Methods) > 0 &&
		!slices.ContainsFunc(rule.Methods, func(m string) bool { return m != http.MethodGet && m != http.MethodHead })
	readsForm := reading("params", "params_all") || !c.rules.settings.SeparateQuery && reading("query", "query_all")
	return reading("body", "soap") || readsForm && !bodiless, readsForm || c.rules.settings.FormReplacesPath() && reading("path_params")
}

// checkDialect reports the rule's questions that the PDP's wire format cannot express.
func (c *compiler) checkDialect(rule *Rule, n config.Node) {
	if c.options.Carries == nil {
		return
	}
	check := func(target authzen.Target, t question.Template) {
		skeleton, err := t.Skeleton().Question()
		if err == nil {
			err = c.options.Carries(authzen.Query{For: target, Question: skeleton})
		}
		if err != nil {
			n.Errorf("%v", err)
		}
	}
	for _, t := range rule.questions {
		check("", t)
		if rule.Anonymous {
			check("", question.Template{Subject: rule.anonymous}.Over(t))
		}
	}
	if rule.Filter != nil {
		check("", rule.Filter.question)
	}
	for _, s := range rule.searches {
		check(s.target, s.template)
	}
}
