package rig

import (
	"cmp"
	"maps"
	"net"
	"net/url"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/go-json-experiment/json"
	"go.yaml.in/yaml/v4"

	"github.com/authzen-pep/authzen-pep/internal/sandbox/child"
)

// EnvoyOptions holds changes to the bootstrap that `proxy-config envoy` prints.
type EnvoyOptions struct {
	// ExtProc prints the bootstrap with --filter ext_proc, and Args with these further flags.
	ExtProc bool
	Args    []string
	// Module prints it with --filter module, and gives Envoy two workers and the server's
	// settings. TEST_FILTER=module turns ExtProc into this, unless Filter or Cluster is set.
	Module bool
	// Command, unless nil, edits Envoy's command before it starts.
	Command func(*exec.Cmd)
	// FailOpen sets failure_mode_allow.
	FailOpen bool
	// PlainHeaders turns encode_raw_headers off.
	PlainHeaders bool
	// Bare turns off what Envoy does ahead of the check, so that the server
	// meets forged headers and paths that are not normalized.
	Bare bool
	// Timeout is that of a check; by default enough for a busy machine.
	Timeout time.Duration
	// Filter sets keys of the ext_authz or ext_proc filter, and Manager those of the HTTP
	// connection manager. Cluster sets those of the server's cluster. A nil value
	// removes its key.
	Filter, Manager, Cluster map[string]any
	// Before and After hold HTTP filters to put on each side of ours.
	Before, After []any
	// Bootstrap, unless empty, is run as it is instead, and the options above do
	// nothing. {{pep_port}} and {{app_port}} stand for those ports on 127.0.0.1.
	// Give the listener port 0.
	Bootstrap string
	// Tool names the build of Envoy in scripts/tools.d. The default is envoy, but
	// for ext_authz the variable TEST_ENVOY can name another.
	Tool string
}

// StartEnvoy runs Envoy with a bootstrap whose listeners should ask for port 0.
func StartEnvoy(t testing.TB, bootstrap string) *child.Envoy {
	t.Helper()
	return EnvoyOptions{}.start(t, bootstrap)
}

func (o EnvoyOptions) start(t testing.TB, bootstrap string, changes ...func(*exec.Cmd)) *child.Envoy {
	t.Helper()
	if o.Command != nil {
		changes = append(changes, o.Command)
	}
	if !strings.Contains(bootstrap, ".ExternalProcessor") && !o.Module {
		o.Tool = cmp.Or(o.Tool, os.Getenv("TEST_ENVOY"))
	}
	program := Tool(t, cmp.Or(o.Tool, "envoy"))
	running, err := child.StartEnvoy(timeoutContext(t), program, t.TempDir(), []byte(bootstrap), changes...)
	Must(t, err)
	stopAtCleanup(t, "envoy", running.Process)
	return running
}

// EnvoyStat adds up those of Envoy's counters and gauges whose names match a regular expression.
func EnvoyStat(t testing.TB, envoy *child.Envoy, names string) (sum int) {
	t.Helper()
	for line := range strings.Lines(Client{Addr: envoy.Admin}.Get(t, "/stats?filter="+url.QueryEscape(names)).Body) {
		_, text, _ := strings.Cut(strings.TrimSpace(line), ": ")
		value, err := strconv.Atoi(text)
		Must(t, err)
		sum += value
	}
	return sum
}

// BytesFromClients counts what the Envoy of a printed bootstrap has read from its clients.
func BytesFromClients(t testing.TB, envoy *child.Envoy) int {
	t.Helper()
	return EnvoyStat(t, envoy, "ingress.downstream_cx_rx_bytes_total")
}

// Front starts an Envoy that asks the server and passes requests to the app at appAddr.
func (s *Server) Front(t testing.TB, appAddr string, options EnvoyOptions) *child.Envoy {
	t.Helper()
	return options.start(t, s.Bootstrap(t, appAddr, options))
}

// Bootstrap returns the bootstrap of [Server.Front].
func (s *Server) Bootstrap(t testing.TB, appAddr string, options EnvoyOptions) string {
	t.Helper()
	if options.Bootstrap != "" {
		_, pepPort, _ := net.SplitHostPort(s.GRPC) // empty for a Unix socket
		_, appPort, _ := net.SplitHostPort(appAddr)
		return strings.NewReplacer("{{pep_port}}", pepPort, "{{app_port}}", appPort).Replace(options.Bootstrap)
	}
	args := []string{
		"proxy-config", "envoy", "--listen", "127.0.0.1:0", "--pep", s.GRPC, "--app", appAddr, "--timeout", cmp.Or(options.Timeout, Patience/2).String(),
	}
	if options.Module {
		args = append(args, "--filter", "module", "--module", Module(t))
	} else if options.ExtProc {
		args = append(args, "--filter", "ext_proc")
	}
	printed := Command{Env: s.Env, Args: append(args, options.Args...)}.Run(t).OK(t)
	var bootstrap any
	Must(t, yaml.Unmarshal([]byte(printed), &bootstrap))
	options.apply(bootstrap)
	edited, err := json.Marshal(bootstrap)
	Must(t, err)
	return string(edited)
}

// apply edits the filter and the connection manager, wherever they are below node.
func (o EnvoyOptions) apply(node any) {
	switch node := node.(type) {
	case []any:
		for _, item := range node {
			o.apply(item)
		}
	case map[string]any:
		for _, value := range node {
			o.apply(value)
		}
		switch kind, _ := node["@type"].(string); {
		case strings.HasSuffix(kind, ".ExtAuthz"):
			node["failure_mode_allow"], node["encode_raw_headers"] = o.FailOpen, !o.PlainHeaders
			maps.Copy(node, o.Filter)
		case strings.HasSuffix(kind, ".ExternalProcessor"):
			node["failure_mode_allow"] = o.FailOpen
			maps.Copy(node, o.Filter)
		case strings.HasSuffix(kind, ".HttpConnectionManager"):
			node["always_set_request_id_in_response"] = true // for Response.RequestID
			if filters, ok := node["http_filters"].([]any); ok {
				node["http_filters"] = slices.Concat(o.Before, filters[:1], o.After, filters[1:])
			}
			if o.Bare {
				node["normalize_path"], node["early_header_mutation_extensions"] = false, nil
			}
			maps.Copy(node, o.Manager)
		case node["name"] == "authzen_pep":
			maps.Copy(node, o.Cluster)
		}
		maps.DeleteFunc(node, func(_ string, value any) bool { return value == nil })
	}
}
