package proxyconfig

import (
	"cmp"
	"fmt"
	"strings"
	"time"

	"k8s.io/apimachinery/pkg/util/validation"

	"github.com/authzen-pep/authzen-pep/internal/frontend/codec"
	"github.com/authzen-pep/authzen-pep/internal/request"
)

// EnvoyGatewayOptions says what to protect and where the server is. Errors name
// each field as the command's flag.
type EnvoyGatewayOptions struct {
	// Gateway is NAME or NAMESPACE/NAME. Namespace is that of its HTTPRoutes, and
	// its own unless it states one.
	Gateway, Namespace string
	// Route, unless empty, names the one HTTPRoute to protect.
	Route string
	// App, unless empty, names the one app whose rules may judge the target's requests.
	App  string
	Warn Warn
	// PEP is the server's Service.
	PEP     string
	Timeout time.Duration
	// Module is the path of the dynamic module in Envoy's container, which takes the place of PEP.
	Module string
}

type envoyGateway struct {
	Plan
	// Name and Namespace are those of the policies. Kind and Target say what they attach to.
	Name, Namespace, Kind, Target string
	App                           string
	Server                        service
	Timeout                       string
	ModuleFile, ModuleConfig      string
}

// EnvoyGateway returns YAML documents: a SecurityPolicy, and the grant that it needs.
// For ext_proc and the module an EnvoyExtensionPolicy makes the check, and the SecurityPolicy denies
// what has not been through it.
func EnvoyGateway(plan Plan, options EnvoyGatewayOptions) ([]byte, error) {
	var errs problems
	g := &envoyGateway{Plan: plan, App: options.App}
	g.readTarget(options, &errs)
	errs.checkAppName("name", options.App)
	errs.check("namespace", options.Namespace, checkLabel(options.Namespace))
	errs.checkTimeout(options.Timeout)
	errs.checkModule(plan, options.Module)
	var err error
	g.Server, err = parseService(cmp.Or(options.PEP, DefaultService))
	errs.check("pep", options.PEP, err)
	if err := errs.err(); err != nil {
		return nil, err
	}
	g.warn(options.Warn)
	if g.Module() {
		return g.withModule(options)
	}
	// The Gateway API's durations have no fractions, and five digits to a unit.
	g.Timeout = fmt.Sprintf("%ds", options.Timeout/time.Second)
	if rest := options.Timeout.Milliseconds() % 1000; rest > 0 {
		g.Timeout += fmt.Sprintf("%dms", rest)
	}
	if g.ExtProc() {
		return render("envoygateway_extproc.yaml.tmpl", g)
	}
	return render("envoygateway.yaml.tmpl", g)
}

func (g *envoyGateway) withModule(options EnvoyGatewayOptions) (_ []byte, err error) {
	var extensions map[string]string
	if g.App != "" {
		extensions = map[string]string{request.AppExtension: g.App}
	}
	g.ModuleFile = options.Module
	if g.ModuleConfig, err = moduleConfig(options.Timeout, extensions); err != nil {
		return nil, err
	}
	return render("envoygateway_module.yaml.tmpl", g)
}

func (g *envoyGateway) readTarget(options EnvoyGatewayOptions, errs *problems) {
	g.Kind, g.Namespace, g.Target = "Gateway", options.Namespace, options.Gateway
	if namespace, name, qualified := strings.Cut(options.Gateway, "/"); qualified {
		g.Namespace, g.Target = namespace, name
		errs.check("gateway", options.Gateway, checkLabel(namespace))
	}
	errs.check("gateway", options.Gateway, checkLabel(g.Target))
	g.Name = "authzen-pep-" + g.Target
	if options.Route == "" {
		return
	}
	g.Kind, g.Namespace, g.Target, g.Name = "HTTPRoute", options.Namespace, options.Route, "authzen-pep.route."+options.Route
	if len(g.Name) > 253 || validation.IsDNS1123Subdomain(options.Route) != nil {
		errs.add("--route is %q, and must be the name of an HTTPRoute", options.Route)
	}
	if g.ExtProc() {
		errs.add("with --filter ext_proc one policy serves the whole Gateway, so leave --route out, and give the route the annotation %s", routeAnnotation)
	}
}

// routeAnnotation names an HTTPRoute's app under ext_proc.
const routeAnnotation = "gateway.envoyproxy.io/" + codec.RouteAnnotation

// RouteAnnotation is for the templates.
func (*envoyGateway) RouteAnnotation() string { return routeAnnotation }

// Buffers reports whether the policy sends bodies. Envoy Gateway buffers all of a
// target's requests or none, which would cap every upload of a whole Gateway.
func (g *envoyGateway) Buffers() bool { return len(g.Routes) > 0 && g.Kind == "HTTPRoute" }

func (g *envoyGateway) warn(warn Warn) {
	switch {
	case g.App != "" && g.ExtProc():
		warn.of(hostStillChooses + ", unless its HTTPRoute has the annotation " + routeAnnotation)
	case g.App != "" || len(g.Apps) < 2:
	case g.ExtProc():
		warn.of(unbound + "give every HTTPRoute the annotation " + routeAnnotation + " with its app's name")
	default:
		warn.of(unbound + "also apply a policy with --route and --name for every HTTPRoute")
	}
	if g.Buffers() {
		warn.of("Envoy Gateway's ext_authz buffers every request of this route, and answers a body past the limit with its own 413, " +
			"in shadow mode too, and nothing is logged; --filter ext_proc has no such limit")
	} else if len(g.Routes) > 0 {
		warn.of("some rules read bodies, which this policy does not send, so they refuse as misconfigured; " +
			"use --filter ext_proc, or also apply a policy with --route for their HTTPRoute")
	}
}
