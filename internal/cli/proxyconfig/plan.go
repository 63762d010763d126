// Package proxyconfig writes a proxy's side of a set of rules. [NewPlan] works
// out what any Envoy-based proxy must do, and [Envoy], [Istio] and [EnvoyGateway]
// each put that in one format.
package proxyconfig

import (
	"maps"
	"slices"
	"strings"

	"github.com/authzen-pep/authzen-pep/config"
	"github.com/authzen-pep/authzen-pep/internal/apps"
)

// Plan is what the rules need of a proxy.
type Plan struct {
	Filter Filter
	// Routes is empty if no rule reads a body. The first that matches a request
	// says whether it is buffered; one that matches none is not.
	Routes []Route
	// MaxBody is the largest limit of any route.
	MaxBody int64
	// Strip names the headers that may be removed from every request ahead of its check.
	Strip []string
	// Apps describes each app apart.
	Apps []AppPlan
}

// AppPlan is what one app needs of a proxy that knows a request to be for it.
type AppPlan struct {
	Name   string
	Hosts  []string
	Routes []Route
	// HasLogin says that an issuer may post logouts to the app.
	HasLogin bool
}

// app adds the parts of an app's file that its compiled rules do not expose.
type app struct {
	*apps.App
	identity any
}

// NewPlan makes the plan for apps that share a proxy.
func NewPlan(loaded []*apps.App, filter Filter) (Plan, error) {
	plan := Plan{Filter: filter}
	for _, a := range loaded {
		loginHost, _ := a.Identity.LoginHost()
		plan.Apps = append(plan.Apps, AppPlan{Name: a.Name, Hosts: a.Hosts, HasLogin: loginHost != ""})
	}
	if plan.OnDemand() {
		return plan, nil
	}
	var all []app
	for i, a := range loaded {
		file, err := config.ReadFile(a.File)
		if err != nil {
			return Plan{}, err
		}
		if spec := file.Get("spec"); spec.Exists() {
			file = spec
		}
		all = append(all, app{a, file.Get("identity").Value()})
		if plan.Apps[i].Routes, err = routes(all[i:]); err != nil {
			return Plan{}, err
		}
	}
	list, err := routes(all)
	plan.Routes, plan.MaxBody, plan.Strip = list, largestLimit(list), strippable(all)
	return plan, err
}

// MaxRequests replaces Envoy's limit of 1,024 requests to one cluster. The server
// bounds its own load, and past Envoy's limit a request would get no verdict.
func (Plan) MaxRequests() int { return 100_000 }

// strippable lists, in their usual spellings, the headers that every app's rules
// set and that no check reads. An app whose rules do not set a header may need
// the client's.
func strippable(all []app) []string {
	setBy := map[string]int{}
	for _, a := range all {
		spelled := map[string]bool{}
		for _, name := range a.Rules.Headers() {
			spelled[name] = true
			for _, separator := range []string{"-", "_", "."} {
				spelled[strings.NewReplacer("-", separator, "_", separator, ".", separator).Replace(name)] = true
			}
		}
		for name := range spelled {
			setBy[name]++
		}
	}
	maps.DeleteFunc(setBy, func(name string, count int) bool {
		return count < len(all) || isAlwaysRead(name) || slices.ContainsFunc(all, func(a app) bool {
			return a.Rules.ReadsHeader(name) || mentions(a.identity, name)
		})
	})
	return slices.Sorted(maps.Keys(setBy))
}

// isAlwaysRead reports whether the server or Envoy gives a header a meaning, whatever the rules say.
func isAlwaysRead(name string) bool {
	return slices.ContainsFunc([]string{
		"accept", "access-control-", "authorization", "content-", "cookie", "origin", "soapaction", "trace",
		"x-forwarded-for", "x-forwarded-proto", "x-http-method", "x-method-override", "x-original-url", "x-request-id", "x-rewrite-url",
	}, func(start string) bool { return strings.HasPrefix(name, start) })
}

// mentions reports whether a JSON value holds the name anywhere. Identity
// sources name the headers that they read under several keys.
func mentions(value any, name string) bool {
	switch value := value.(type) {
	case string:
		return strings.EqualFold(value, name)
	case []any:
		return slices.ContainsFunc(value, func(item any) bool { return mentions(item, name) })
	case map[string]any:
		return mentions(slices.Collect(maps.Values(value)), name)
	default:
		return false
	}
}
