package proxyconfig

import (
	"fmt"
	"strings"
	"time"

	"github.com/authzen-pep/authzen-pep/internal/frontend/codec"
)

// Filter names the filter by which Envoy asks the server.
type Filter string

// The filters.
const (
	ExtAuthz Filter = "ext_authz"
	ExtProc  Filter = "ext_proc"
	Module   Filter = "module"
)

// ParseFilter reads the value of --filter.
func ParseFilter(text string) (Filter, error) {
	if filter := Filter(text); filter == ExtAuthz || filter == ExtProc || filter == Module {
		return filter, nil
	}
	return "", fmt.Errorf("--filter is %q, and must be %s, %s or %s", text, ExtAuthz, ExtProc, Module)
}

// ExtProc reports whether the plan is for that filter.
func (p Plan) ExtProc() bool { return p.Filter == ExtProc }

// Module reports whether the plan is for the dynamic module.
func (p Plan) Module() bool { return p.Filter == Module }

// OnDemand reports whether the filter fetches bodies when a rule reads them. The plan
// then holds only the apps' names and hosts.
func (p Plan) OnDemand() bool { return p.ExtProc() || p.Module() }

// MetadataNamespace is where the filter puts the verdict in Envoy's dynamic metadata.
func (p Plan) MetadataNamespace() string {
	if p.OnDemand() {
		return codec.MetadataNamespace
	}
	return "envoy.filters.http.ext_authz"
}

// Attributes lists what ext_proc must send of the connection, which ext_authz always does.
func (Plan) Attributes() []string {
	return []string{
		"source.address",
		"connection.uri_san_peer_certificate", "connection.dns_san_peer_certificate", "connection.subject_peer_certificate",
		"connection.sha256_peer_certificate_digest",
	}
}

// extProcFilter is the ext_proc filter as an item of Envoy's http_filters.
type extProcFilter struct {
	Plan
	Name, Cluster, Authority string
	Timeout                  time.Duration
	Extensions               map[string]string
	// ForIstio leaves out a key that istiod may not know.
	ForIstio bool
}

// YAML writes the filter with every line but the first indented.
func (f extProcFilter) YAML(indent int) (string, error) {
	text, err := render("extproc.yaml.tmpl", f)
	return strings.ReplaceAll(strings.TrimSpace(string(text)), "\n", "\n"+strings.Repeat(" ", indent)), err
}
