package mapping

import (
	"cmp"
	"fmt"
	"runtime"
	"slices"
	"strings"

	"golang.org/x/sync/errgroup"

	"github.com/authzen-pep/authzen-pep/config"
	"github.com/authzen-pep/authzen-pep/internal/lib/panics"
	"github.com/authzen-pep/authzen-pep/internal/request"
	"github.com/authzen-pep/authzen-pep/internal/rules/expr"
	"github.com/authzen-pep/authzen-pep/internal/rules/partial"
	"github.com/authzen-pep/authzen-pep/mapping/internal/question"
)

// fileKeys are the keys of a rules file. Those after login_url are for the
// caller of [Compile] to read.
var fileKeys = []string{
	"version", "app", "defaults", "rules", "openapi", "login_url",
	"name", "hosts", "pdp", "identity", "cors", "log", "decision", "obligations", "app_token", "$schema",
}

// gatewayMapping supplies the members of a question that neither a rule nor the defaults give.
const gatewayMapping = `
subject: {type: identity, id: $token.sub}
action: {name: $request.method}
resource: {type: route, id: $request.route}
anonymous: {type: anonymous, id: anonymous}
`

// compiler holds what the rules of one file share while they are compiled.
type compiler struct {
	options Options
	rules   *Rules

	// The scopes, by where an expression stands.
	requestScope, tokenScope, headerScope, lookupScope *expr.Scope
	questionScope, itemScope, toolScope                question.Compiler
	// claimItemScope is itemScope for a list that comes from the token.
	claimItemScope question.Compiler

	defaults  policy
	anonymous *question.Part

	// drafts holds the rules in the order of the file.
	drafts []draft
	// names and matches hold the rule that has taken each.
	names, matches map[string]*Rule
}

// A draft is a rule that has been found, with the work that completes it.
type draft struct {
	rule *Rule
	node config.Node // where the problems of the whole rule are reported
	// compile changes only its own rule, so that drafts can compile concurrently.
	compile func()
}

// Compile compiles a rules file. Its error is [config.Problems], with every
// problem that has been recorded on the file.
func Compile(file config.Node, options Options) (*Rules, error) {
	if !file.IsMap() {
		file.Errorf(`a rules file must be a map that starts with "version: 1"`)
		return nil, file.Err()
	}
	if version := file.Keys(fileKeys...).Get("version"); version.Required().Exists() && version.Text() != "1" {
		version.Errorf("version must be 1, the only one that this release reads")
	}
	c, err := newCompiler(options, file.Get("app"))
	if err != nil {
		return nil, err
	}
	c.defaults = c.policy(file.Get("defaults").Keys(policyKeys...), c.defaults, c.questionScope)
	c.rules.loginURL = c.requestScope.Template(file.Get("login_url"))
	file.Get("login_url").Text()

	for _, n := range file.Get("rules").Items() {
		c.written(n)
	}
	for _, n := range file.Get("openapi").Items() {
		c.openAPI(n)
	}
	if err := c.compileDrafts(); err != nil {
		return nil, err
	}
	for _, d := range c.drafts {
		c.add(d.rule, d.node)
	}
	c.guardAppToken(file.Get("app_token"))
	if err := file.Err(); err != nil {
		return nil, err
	}
	c.addMetadataRules()
	c.assignNames()
	c.finish()
	return c.rules, nil
}

func newCompiler(options Options, app config.Node) (*compiler, error) {
	fields := slices.Concat(request.Fields, []string{"route", "path_params"})
	scope := func(variables ...string) *expr.Scope {
		return expr.NewScope(variables...).WithFields("request", fields...).
			WithFields("request.soap", "action", "operation", "body").WithFields("decision", "context")
	}
	c := &compiler{
		options:        options,
		rules:          &Rules{settings: request.ParseSettings(app, cmp.Or(options.MaxBody, 1<<20))},
		requestScope:   scope("request"),
		tokenScope:     scope("token"),
		questionScope:  question.Compiler{Scope: scope("token", "request", "lookup"), AnyID: options.AnyID},
		itemScope:      question.Compiler{Scope: scope("token", "request", "lookup", "item"), AnyID: options.AnyID},
		claimItemScope: question.Compiler{Scope: scope("token", "request", "lookup", "item").WithPlainItem(), AnyID: options.AnyID},
		toolScope:      question.Compiler{Scope: scope("token", "request", "lookup", "params"), AnyID: options.AnyID},
		headerScope:    scope("token", "request", "lookup", "decision", "search"),
		lookupScope:    scope("token", "request", "lookup", "params"),
		names:          map[string]*Rule{},
		matches:        map[string]*Rule{},
	}
	c.rules.settings.SecretParams = options.SecretParams
	builtin, err := config.Parse("the default mapping", []byte(gatewayMapping))
	if err != nil {
		return nil, err
	}
	c.defaults = policy{
		evaluation: c.questionScope.Question(builtin, ""),
		cache:      options.Cache,
		maxBody:    c.rules.settings.MaxBody,
	}
	c.anonymous = c.questionScope.Part(builtin.Get("anonymous"), "subject", true)
	return c, nil
}

// written drafts one item of the file's rules.
func (c *compiler) written(n config.Node) {
	n.Keys(slices.Concat([]string{"name", "match"}, ruleKeys)...)
	rule := &Rule{Position: n.Position()}
	if name := n.Get("name"); name.Exists() {
		rule.Name = name.Required().Text()
		if first := c.names[rule.Name]; first != nil {
			name.Errorf("the rule on line %d is also named %q", first.Position.Line, rule.Name)
		}
		c.names[rule.Name] = rule
	}
	c.drafts = append(c.drafts, draft{rule, n, func() {
		c.match(rule, n.Get("match").Required())
		c.behaviour(rule, n)
	}})
}

// compileDrafts uses every core, since CEL takes long over an expression and a
// generated file may have thousands. It fails only on a panic.
func (c *compiler) compileDrafts() error {
	var group errgroup.Group
	group.SetLimit(runtime.GOMAXPROCS(0))
	for _, d := range c.drafts {
		group.Go(func() error { return panics.Catch(nil, "compiling the rules", d.compile) })
	}
	return group.Wait()
}

// assignNames gives each rule a name that no other has. Those that the file
// states are settled first, so that they never change.
func (c *compiler) assignNames() {
	numbers := map[string]int{}
	for _, rule := range c.rules.all {
		if rule.formOf != nil {
			rule.Name = rule.formOf.Name
		}
		if rule.formOf != nil || c.names[rule.Name] == rule {
			continue
		}
		base := cmp.Or(rule.Name, strings.TrimSpace(strings.Join(rule.Methods, ",")+" "+rule.Path))
		rule.Name = base
		for c.names[rule.Name] != nil {
			numbers[base]++
			rule.Name = fmt.Sprintf("%s #%d", base, numbers[base]+1)
		}
		c.names[rule.Name] = rule
	}
}

// finish works out what depends on all the rules.
func (c *compiler) finish() {
	r := c.rules
	r.guard.Add(c.defaults.headers)
	r.removeHeaders = c.defaults.removeHeaders
	r.settings.MaxBody = c.defaults.maxBody
	r.noRuleMode, r.unreadMode = c.defaults.mode, mode{shadow: c.defaults.mode.shadow}
	for _, rule := range r.all {
		r.guard.Add(rule.headers)
		r.unreadMode.shadow = r.unreadMode.shadow && rule.mode.shadow
	}
	r.buildIndex()
	r.candidateFinder = partial.NewFinder(r.candidates)
}
