package proxyconfig

import (
	"strconv"
	"time"

	"github.com/authzen-pep/authzen-pep/internal/request"
)

// EnvoyOptions says where things are. An address is host:port or unix:PATH.
// Errors name each field as the command's flag.
type EnvoyOptions struct {
	// Listen is where clients connect, and Admin, unless empty, Envoy's admin interface.
	Listen, Admin string
	// PEP is the gRPC listener of `serve`, and App the protected app.
	PEP, App string
	// Apps holds NAME=ADDRESS for each app with an upstream of its own. App, unless empty, then serves the rest.
	Apps []string
	Warn Warn
	// Timeout is how long Envoy waits for a check.
	Timeout time.Duration
	// TrustedHops is how many proxies stand in front of Envoy.
	TrustedHops int
	// Module is the path of the dynamic module, which takes the place of PEP.
	Module string
}

type bootstrap struct {
	Plan
	Listen, Admin *address
	Clusters      []cluster
	VirtualHosts  []virtualHost
	Timeout       time.Duration
	TrustedHops   int
	ModuleFile    string
}

// ExtProcFilter is the bootstrap's filter under --filter ext_proc.
func (b bootstrap) ExtProcFilter() extProcFilter {
	return extProcFilter{Plan: b.Plan, Name: "envoy.filters.http.ext_proc", Cluster: "authzen_pep", Timeout: b.Timeout, Extensions: b.extensions()}
}

// ModuleConfig is the configuration of the filter under --filter module.
func (b bootstrap) ModuleConfig() (string, error) { return moduleConfig(b.Timeout, b.extensions()) }

// ModuleConfig is what the module must know of the virtual host.
func (v virtualHost) ModuleConfig() (string, error) {
	return moduleConfig(0, map[string]string{request.AppExtension: v.App})
}

func (b bootstrap) extensions() map[string]string {
	if b.TrustedHops == 0 {
		return nil
	}
	return map[string]string{"trusted_hops": strconv.Itoa(b.TrustedHops)}
}

type cluster struct {
	Name    string
	Address *address
	HTTP2   bool
}

// Envoy returns a whole bootstrap, in YAML.
func Envoy(plan Plan, options EnvoyOptions) ([]byte, error) {
	var errs problems
	read := func(flag, text string, parse func(string) (*address, error)) *address {
		parsed, err := parse(text)
		errs.check(flag, text, err)
		return parsed
	}
	b := bootstrap{Plan: plan, Timeout: options.Timeout, TrustedHops: options.TrustedHops, Listen: read("listen", options.Listen, listening)}
	if options.Admin != "" {
		b.Admin = read("admin", options.Admin, listening)
	}
	b.ModuleFile = options.Module
	errs.checkModule(plan, options.Module)
	if !plan.Module() {
		b.Clusters = []cluster{{"authzen_pep", read("pep", options.PEP, dialing), true}}
	}
	b.VirtualHosts = virtualHosts(plan, options, &errs)
	for _, host := range b.VirtualHosts {
		app := read("app", host.address, dialing)
		b.Clusters = append(b.Clusters, cluster{host.Cluster, app, false}, cluster{host.Cluster + "_http2", app, true})
		if len(errs) == 0 && b.Listen.takes(app) {
			errs.add("--listen %s and --app %s are one address, so Envoy would call itself", options.Listen, host.address)
		}
	}
	errs.checkTimeout(options.Timeout)
	if options.TrustedHops < 0 || options.TrustedHops > 100 {
		errs.add("--trusted-hops must be from 0 to 100")
	}
	if err := errs.err(); err != nil {
		return nil, err
	}
	return render("envoy.yaml.tmpl", b)
}
