package proxyconfig

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/authzen-pep/authzen-pep/internal/request"
)

// Defaults for a mesh. The Service is that of the Helm chart, installed as the manual says.
const (
	DefaultService  = "authzen-pep.authzen-pep.svc.cluster.local:9191"
	DefaultSelector = "authzen-pep=enabled"
)

// IstioOptions says what to protect and where the server is. Errors name each
// field as the command's flag.
type IstioOptions struct {
	// Namespace is that of the pods, the Gateway or the Service to protect.
	Namespace string
	// Selector picks pods by their labels. Gateway names a Gateway API gateway or
	// a waypoint instead, and Service one of the Services behind a waypoint.
	Selector, Gateway, Service string
	// Backend, unless empty, is a Service behind a shared gateway, as NAME.NAMESPACE. Only it is bound to App.
	Backend string
	// App, unless empty, names the one app whose rules may judge the target's requests.
	App  string
	Warn Warn
	// PEP is the server's Service. With SamePod it is a container of each pod.
	PEP     string
	SamePod bool
	// Provider is the server's name in the mesh configuration.
	Provider string
	// Only is "mesh" or "policy" for that part alone.
	Only    string
	Timeout time.Duration
}

type istio struct {
	Plan
	IstioOptions
	// Name is that of the objects. It includes the target, so that applying the
	// policy of one app does not replace another's.
	Name   string
	Labels map[string]string
	Server service
}

// Istio returns YAML documents: the entry for the mesh configuration, a CUSTOM
// AuthorizationPolicy and, if rules read bodies, an EnvoyFilter. For ext_proc they
// are an EnvoyFilter, and a policy that denies what has not been through it.
func Istio(plan Plan, options IstioOptions) ([]byte, error) {
	var errs problems
	if plan.Module() {
		errs.add("Istio's proxy is not covered by --filter module; use ext_authz or ext_proc")
	}
	i := &istio{Plan: plan, IstioOptions: options}
	i.readServer(&errs)
	i.readTarget(&errs)
	i.checkBackend(&errs)
	errs.checkTimeout(i.Timeout)
	errs.checkAppName("name", i.App)
	if !slices.Contains([]string{"", "mesh", "policy"}, i.Only) {
		errs.add("--only is %q, and must be mesh or policy", i.Only)
	}
	if i.ExtProc() && i.Only == "mesh" {
		errs.add("--filter ext_proc needs no entry in the mesh configuration, so there is nothing for --only mesh")
	}
	if err := errs.err(); err != nil {
		return nil, err
	}
	i.warn()
	if i.Backend != "" {
		return render("istio_backend.yaml.tmpl", i)
	}
	if i.ExtProc() {
		return render("istio_extproc.yaml.tmpl", i)
	}
	return render("istio.yaml.tmpl", i)
}

// ExtProcFilter is the filter that the EnvoyFilter inserts under --filter ext_proc.
func (i *istio) ExtProcFilter() extProcFilter {
	filter := extProcFilter{
		Plan: i.Plan, Name: "authzen_pep." + i.Namespace + "." + i.Name, Timeout: i.Timeout, ForIstio: true,
		Cluster: fmt.Sprintf("outbound|%d||%s", i.Server.Port, i.Server.Host), Authority: i.Server.Host,
	}
	if i.App != "" {
		filter.Extensions = map[string]string{request.AppExtension: i.App}
	}
	return filter
}

func (i *istio) warn() {
	if i.Backend != "" || i.App != "" && i.Service != "" && !i.ExtProc() {
		i.Warn.of(hostStillChooses)
	}
	if i.App == "" && i.Only != "mesh" && len(i.Apps) > 1 {
		i.Warn.of(unbound + "give --name with the app that the target runs. For a gateway that serves several, " +
			"keep this policy, and also apply one with --backend and --name for every Service behind it")
	}
}

// Target is the item of targetRefs, where no labels select the pods.
func (i *istio) Target() string {
	if i.Service != "" {
		return `{group: "", kind: Service, name: ` + quote(i.Service) + "}"
	}
	return "{group: gateway.networking.k8s.io, kind: Gateway, name: " + quote(i.Gateway) + "}"
}

func (i *istio) readServer(errs *problems) {
	if i.SamePod {
		i.Provider = cmp.Or(i.Provider, "authzen-pep-local")
		i.Server = service{Host: i.Provider + ".invalid", Port: 9191}
		if i.PEP != "" || i.Gateway != "" || i.Service != "" {
			errs.add("--same-pod is for pods with a sidecar, so it cannot go with --pep, --gateway or --service")
		}
	} else {
		var err error
		i.Provider = cmp.Or(i.Provider, "authzen-pep")
		i.Server, err = parseService(cmp.Or(i.PEP, DefaultService))
		errs.check("pep", i.PEP, err)
	}
	errs.check("provider", i.Provider, checkLabel(i.Provider))
}

func (i *istio) readTarget(errs *problems) {
	errs.check("namespace", i.Namespace, checkLabel(i.Namespace))
	if i.Gateway == "" && i.Service == "" {
		var err error
		i.Labels, err = parseSelector(cmp.Or(i.Selector, DefaultSelector))
		errs.check("selector", i.Selector, err)
		i.Name = i.Provider + "-pods-" + selectorName(i.Labels)
		return
	}
	i.Name = i.Provider + "-gateway-" + i.Gateway
	if i.Selector != "" {
		errs.add("--selector cannot go with --gateway or --service")
	}
	if i.Service != "" {
		i.Name = i.Provider + "-service-" + i.Service
		errs.check("service", i.Service, checkLabel(i.Service))
	}
	switch {
	case i.Gateway != "":
		errs.check("gateway", i.Gateway, checkLabel(i.Gateway))
	case i.ExtProc():
		errs.add("an EnvoyFilter attaches to a waypoint, so with --filter ext_proc, --service needs --gateway with that waypoint's name")
	case len(i.Routes) > 0 && i.Only != "mesh":
		errs.add("these rules read bodies, so --service needs --gateway with the name of its waypoint")
	}
}

// buffering is a buffered route, with the unbuffered routes that take precedence over it.
type buffering struct {
	Route
	Except []Route
}

// Buffered gives the routes in a form that needs no order, as Envoy's RBAC has none.
func (i *istio) Buffered() []buffering {
	var list []buffering
	for n, r := range i.Routes {
		if r.Buffered {
			except := slices.DeleteFunc(slices.Clone(i.Routes[:n]), func(earlier Route) bool { return earlier.Buffered || !earlier.mayOverlap(r) })
			list = append(list, buffering{r, except})
		}
	}
	return list
}
