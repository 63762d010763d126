// Package apps loads a rules file or a folder of them, finds the app that a
// host belongs to, and keeps each file's last good version across reloads.
package apps

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"path/filepath"
	"slices"
	"strings"

	"github.com/authzen-pep/authzen-pep/cache"
	"github.com/authzen-pep/authzen-pep/config"
	"github.com/authzen-pep/authzen-pep/internal/apps/apptoken"
	"github.com/authzen-pep/authzen-pep/internal/apps/tenant"
	"github.com/authzen-pep/authzen-pep/internal/decision"
	"github.com/authzen-pep/authzen-pep/internal/dialect"
	"github.com/authzen-pep/authzen-pep/internal/identity"
	"github.com/authzen-pep/authzen-pep/internal/observe/decisionlog"
	"github.com/authzen-pep/authzen-pep/internal/request"
	"github.com/authzen-pep/authzen-pep/internal/rules/route"
	"github.com/authzen-pep/authzen-pep/mapping"
	"github.com/authzen-pep/authzen-pep/pdpclient"
)

// Options holds what rules depend on but do not state.
type Options struct {
	MaxBody int64
	Dialect pdpclient.Dialect
	// Cache applies where the rules give no lifetimes.
	Cache cache.Policy
	// Purge forgets a subject's decisions, for the session_termination obligation.
	Purge func(ctx context.Context, subjectType, subjectID string) error
	// PDPs has the dialect of each PDP that rules may name.
	PDPs map[string]pdpclient.Dialect
	// NoDefaultPDP says that rules must name their PDP.
	NoDefaultPDP bool
	// Tenants limits what AccessRules may do. By default they may do least.
	Tenants *tenant.Policy
	// Resources says that [Store.SetResources] will be called. Until then, requests that may be a resource's are refused.
	Resources bool
	// Partial lets [Load] succeed with some files bad, if their requests can all be refused.
	Partial bool
	// Logger takes the warnings of work in the background. The default is [slog.Default].
	Logger *slog.Logger
}

// App is one compiled rules file. It never changes; a reload makes a new one.
type App struct {
	Name string
	File string
	// Version changes with the content of the file and of those that it includes.
	Version string
	// Hosts is empty for the app that takes the hosts that no other claims.
	Hosts []string
	// PDP names the PDP that the app asks, and is empty for the default one.
	PDP string
	// isTenant says that the rules are those of an AccessRules.
	isTenant bool
	// URLs, unless nil, limits those that the app's lookups may call.
	URLs identity.URLLimit

	Rules *mapping.Rules
	// Settings says how the app reads requests.
	Settings *request.Settings
	Identity *identity.Sources
	Enforcer *decision.Enforcer
	CORS     *CORS
	// Token is nil unless the file has app_token.
	Token *apptoken.Signer

	// Redact and LogParams shape the app's lines of the decision log.
	Redact    *decisionlog.Redaction
	LogParams []string

	maxBody int64 // It is that of Rules, which takes long to find among many rules.

	nameAt, hostsAt, identityAt config.Position
	// digests holds the SHA-256 of the file and of each that it includes.
	digests map[string]string
}

// compile compiles a rules file. Unless urls is nil, it limits those that the app may call.
func (s *Store) compile(file config.Node, urls identity.URLLimit) (*App, error) {
	pdp, speaks := s.choosePDP(file)
	format, err := dialect.For(string(speaks))
	if err != nil {
		return nil, err
	}
	app := &App{File: file.Position().File, PDP: pdp, URLs: urls}
	var secrets, issuers []string
	if file.IsMap() {
		app.Name = cmp.Or(file.Get("name").Text(), strings.TrimSuffix(filepath.Base(app.File), filepath.Ext(app.File)))
		app.Hosts = route.ParseHosts(file.Get("hosts"))
		app.nameAt, app.hostsAt = file.Get("name").Position(), file.Get("hosts").Position()
		app.Identity, app.identityAt = s.identity.CompileLimited(file.Get("identity"), urls), file.Get("identity").Position()
		app.Enforcer = decision.Compile(file.Get("decision"), s.obligations.Compile(app.File, file.Get("obligations")))
		app.CORS = compileCORS(file.Get("cors"))
		app.Token = s.tokens.Compile(file.Get("app_token"))
		log := file.Get("log").Keys("redact", "params")
		app.Redact, app.LogParams = decisionlog.NewRedaction(log.Get("redact")), log.Get("params").Texts()

		app.Identity.AllowOwnTokens(file.Get("app").Get("own_tokens"))
		app.Identity.App, app.Identity.HideSubjects = app.Name, app.Redact.HidesSubject()
		secrets, issuers = app.Identity.SecretParams(), app.Identity.Issuers()
		app.LogParams = slices.DeleteFunc(app.LogParams, func(name string) bool { return slices.Contains(secrets, name) })
	}
	// This comes last, since its error has the problems of all the above too.
	rules, err := mapping.Compile(file, mapping.Options{
		MaxBody:      s.options.MaxBody,
		Cache:        mapping.Lifetimes(s.options.Cache),
		Carries:      format.Carries,
		AnyID:        format.Traits().AnyID,
		Issuers:      issuers,
		SecretParams: secrets,
	})
	if err != nil {
		return nil, err
	}
	app.Rules, app.digests = rules, file.Files()
	app.Settings = request.ParseSettings(file.Get("app"), s.options.MaxBody)
	app.maxBody = rules.MaxBody()
	app.Version = versionOf(app.digests)
	return app, nil
}

// Warnings lists what is no error in the app's file, but probably a mistake.
func (a *App) Warnings() config.Problems {
	warnings := slices.Concat(a.Rules.Warnings(), a.Identity.Warnings(a.Rules.ReadsClaim), a.Token.Warnings(a.Identity.Issuers()))
	warn := func(at config.Position, format string, args ...any) {
		warnings = append(warnings, config.Problem{Position: at, Message: fmt.Sprintf(format, args...)})
	}
	rules := a.Rules.All()
	if issuers := a.Identity.Issuers(); len(issuers) > 1 && !a.Rules.ReadsClaim("iss") {
		warn(a.identityAt, "there are several issuers (%s) and nothing reads token.iss, so a sub of one passes for the same sub of another",
			strings.Join(issuers, ", "))
	}
	if a.Identity.Empty() && slices.ContainsFunc(rules, needsCredential) {
		warn(a.identityAt, "there is no identity, so every rule that needs a credential refuses as unauthenticated")
	}
	if host, at := a.Identity.LoginHost(); host != "" && !overlap(a.Hosts, []string{host}) {
		warn(at, "the host of url is not among those of the file, so no browser can log in")
	}
	for _, rule := range rules {
		if !overlap(a.Hosts, rule.Hosts) && !overlap(rule.Hosts, a.Hosts) {
			warn(rule.Position, "rule %q is unreachable: none of its hosts is among those of the file", rule.Name)
		}
	}
	slices.SortStableFunc(warnings, func(x, y config.Problem) int { return cmp.Or(cmp.Compare(x.File, y.File), x.Line-y.Line) })
	return warnings
}

func needsCredential(rule *mapping.Rule) bool {
	return rule.Access == mapping.Authenticated || rule.Access == mapping.Ask && !rule.Anonymous
}

// overlap reports whether the wide patterns take in any of the narrow ones.
func overlap(wide, narrow []string) bool {
	return slices.ContainsFunc(route.OrAnyHost(narrow), func(pattern string) bool { return covers(wide, pattern) })
}

// covers reports whether a list of hosts, which is empty for any, takes in a host or a pattern.
func covers(hosts []string, narrow string) bool {
	return len(hosts) == 0 || slices.ContainsFunc(hosts, func(wide string) bool { return route.Covers(wide, narrow) })
}
