package proxyconfig

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"regexp"
	"slices"
	"strings"

	"github.com/authzen-pep/authzen-pep/internal/engine"
	"github.com/authzen-pep/authzen-pep/internal/lib/suggest"
)

// Warn takes what the user must know of a configuration. It may be nil.
type Warn func(message string)

func (w Warn) of(message string) {
	if w != nil {
		w(message)
	}
}

// unbound starts the warning for a configuration that does not say which app a request is for.
const unbound = "UNSAFE: there are several apps, and a caller can choose by the Host header whose rules judge a request; "

// hostStillChooses is the warning for a configuration that binds an app only by denying.
const hostStillChooses = "the server cannot be told the app's name here, so the proxy itself denies a request whose Host does not choose that app, in shadow mode too"

// appName matches the names that mean only themselves in a policy, in CEL and in gRPC metadata.
var appName = regexp.MustCompile(`^\w([-\w./ ]*\w)?$`)

func (p *problems) checkAppName(flag, name string) {
	if name != "" && !appName.MatchString(name) {
		p.check(flag, name, errors.New(`a proxy can carry only a name of ASCII letters, digits and inner "-", "_", ".", "/" and spaces; set such a name in the rules`))
	}
}

// virtualHost sends some hosts' requests to one upstream.
type virtualHost struct {
	// App is empty where the server is to choose by the host.
	App, Cluster string
	Domains      []string
	Routes       []Route
	address      string
}

// virtualHosts gives each app its own, or all of them one if no app has an upstream of its own.
func virtualHosts(plan Plan, options EnvoyOptions, errs *problems) (hosts []virtualHost) {
	addresses := readUpstreams(plan, options.Apps, errs)
	if len(options.Apps) == 0 {
		if len(plan.Apps) > 1 {
			options.Warn.of(unbound + "give each its upstream with --app NAME=ADDRESS, unless the one upstream routes by exactly the same hosts")
		}
		return []virtualHost{{Cluster: "app", Domains: []string{"*"}, Routes: plan.withLogouts(plan.Routes, plan.Apps...), address: options.App}}
	}
	for _, app := range plan.Apps {
		address := cmp.Or(addresses[app.Name], options.App)
		if address == "" {
			options.Warn.of(fmt.Sprintf("the app %s has no --app, so no request reaches it", app.Name))
			continue
		}
		if i := slices.IndexFunc(hosts, func(other virtualHost) bool { return other.address == address }); i >= 0 {
			options.Warn.of(fmt.Sprintf("%s%s and %s share the upstream %s, which must route by exactly the same hosts", unbound, hosts[i].App, app.Name, address))
		}
		errs.checkAppName("app", app.Name)
		hosts = append(hosts, virtualHost{App: app.Name, Cluster: fmt.Sprint("app_", len(hosts)+1), Domains: domains(app.Hosts), Routes: plan.withLogouts(app.Routes, app), address: address})
	}
	return hosts
}

func readUpstreams(plan Plan, given []string, errs *problems) map[string]string {
	var names []string
	for _, app := range plan.Apps {
		names = append(names, app.Name)
	}
	addresses := map[string]string{}
	for _, text := range given {
		switch name, address, _ := strings.Cut(text, "="); {
		case !slices.Contains(names, name):
			errs.add("--app names %q, which is no app of these rules%s", name, suggest.Hint(name, names))
		case addresses[name] != "":
			errs.add("--app names %q twice", name)
		case address == "":
			errs.add("--app gives %q no address", name)
		default:
			addresses[name] = address
		}
	}
	return addresses
}

// domains lists each host with and without a final dot, which Envoy tells apart.
func domains(hosts []string) (all []string) {
	for _, host := range hosts {
		all = append(all, host, host+".")
	}
	if all == nil {
		return []string{"*"}
	}
	return all
}

// withLogouts puts a route for back-channel logouts before the others, if an app has a login.
// Only a bootstrap gets it: in a mesh or a gateway, one buffered route changes the whole setup.
func (p Plan) withLogouts(routes []Route, all ...AppPlan) []Route {
	if p.OnDemand() || !slices.ContainsFunc(all, func(a AppPlan) bool { return a.HasLogin }) {
		return routes
	}
	logout := Route{
		Name: "back-channel logout", Buffered: true, MaxBody: engine.MaxLogout,
		Methods: []string{http.MethodPost}, Path: regexp.QuoteMeta(engine.LogoutPath),
	}
	return append([]Route{logout}, routes...)
}
