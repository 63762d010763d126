//go:build extended

package soak_test

import (
	"fmt"
	"syscall"
	"testing"

	"github.com/go-json-experiment/json"

	"github.com/authzen-pep/authzen-pep/e2e/rig"
	"github.com/authzen-pep/authzen-pep/internal/sandbox/child"
)

// balancer takes the endpoints of its cluster.
const balancer = `
static_resources:
  listeners:
  - address: {socket_address: {address: 127.0.0.1, port_value: 0}}
    filter_chains:
    - filters:
      - name: http
        typed_config:
          "@type": type.googleapis.com/envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager
          stat_prefix: balancer
          route_config: {virtual_hosts: [{name: all, domains: ["*"], routes: [{match: {prefix: /}, route: {cluster: authzen_pep, timeout: 0s}}]}]}
          http_filters: [{name: router, typed_config: {"@type": type.googleapis.com/envoy.extensions.filters.http.router.v3.Router}}]
  clusters:
  - name: authzen_pep
    circuit_breakers: {thresholds: [{max_connections: 10000, max_pending_requests: 10000}]}
    common_lb_config: {update_merge_window: 0s}
    health_checks:
    - {http_health_check: {path: /healthy}, interval: 0.1s, no_traffic_interval: 0.1s, timeout: 30s, healthy_threshold: 1, unhealthy_threshold: 1}
    load_assignment: {cluster_name: authzen_pep, endpoints: [{lb_endpoints: %s}]}
`

func startBalancer(t *testing.T, endpoints []any) *child.Envoy {
	list, err := json.Marshal(endpoints)
	rig.Must(t, err)
	return rig.StartEnvoy(t, fmt.Sprintf(balancer, list))
}

// startModule starts a replica that is an Envoy. It listens where a server would for gRPC.
func (c *cluster) startModule(env rig.Env) *rig.Server {
	addr := env["PEP_GRPC_ADDR"]
	replica, envoy := rig.StartModule(c.t, env, c.app, rig.EnvoyOptions{
		Args: []string{"--listen", addr}, Manager: object{"access_log": nil},
		Before: []any{object{"name": "health", "typed_config": object{
			"@type": "type.googleapis.com/envoy.extensions.filters.http.health_check.v3.HealthCheck", "pass_through_mode": false,
			"headers": []any{object{"name": ":path", "string_match": object{"exact": "/healthy"}}},
		}}},
	})
	replica.GRPC, replica.HTTP, c.admins[replica] = addr, addr, envoy.Admin
	return replica
}

// retire has a replica fail its health checks, while it goes on serving.
func (c *cluster) retire(replica *rig.Server) {
	if c.module {
		rig.Client{Addr: c.admins[replica]}.Post(c.t, "/healthcheck/fail", "text/plain", "")
	} else {
		replica.Signal(syscall.SIGTERM)
	}
}

// excuseCutOff allows for a replica that is killed between passing a request and relaying its
// response. Until its result is called, each permitted request that is lost may reach the app.
func (r *run) excuseCutOff() (end func()) {
	var unaccounted, lost int64
	count := func() (int64, int64) { return r.unaccounted(), r.traffic.tally.lostPermits.Load() }
	r.traffic.paused(func() { unaccounted, lost = count() })
	return func() {
		r.traffic.paused(func() {
			unaccountedNow, lostNow := count()
			r.cutOff += min(unaccountedNow-unaccounted, lostNow-lost)
		})
	}
}
