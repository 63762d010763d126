package envoy_test

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/authzen-pep/authzen-pep/authzen"
	"github.com/authzen-pep/authzen-pep/e2e/rig"
	"github.com/authzen-pep/authzen-pep/pep"
)

const bodyRules = `
version: 1
defaults:
  evaluation: {subject: {type: user, id: anyone}}
rules:
  - match: {methods: [POST], path: /orders}
    anonymous: true
    evaluation: {resource: {type: order, id: '$request.body.?id.orValue("none")'}}
  - match: {path: /index.php}
    anonymous: true
    evaluation: {resource: {type: page, id: $request.query.title}}
`

func startBodies(t *testing.T, env rig.Env) *rig.Stack {
	t.Helper()
	s := rig.Start(t, rig.Options{Rules: bodyRules, Env: env})
	s.PDP.Decide(func(q authzen.Request) rig.Decision { return rig.Decision{Permit: q.Resource.ID != "secret"} })
	return s
}

func chunk(text string) string { return fmt.Sprintf("%x\r\n%s\r\n", len(text), text) }

func gzipped(text string) string {
	var packed bytes.Buffer
	w := gzip.NewWriter(&packed)
	_, _ = io.WriteString(w, text)
	_ = w.Close()
	return packed.String()
}

func TestRulesGetBodies(t *testing.T) {
	t.Parallel()
	behindEach(t, startBodies(t, nil), func(t *testing.T, s *rig.Stack) {
		for id, check := range map[string]func(*rig.Response, string){
			"secret": func(r *rig.Response, _ string) { r.Refused(t, pep.Unauthenticated) }, // an anonymous denial
			"7": func(r *rig.Response, sent string) {
				if got := r.Passed(t).Body; got != sent {
					t.Errorf("the app got the body %q, want %q", got, sent)
				}
			},
		} {
			body := `{"id": "` + id + `"}`
			check(s.Post(t, "/orders", jsonType, body), body)
			check(s.Post(t, "/orders", formType, "id="+id), "id="+id)
			check(s.Post(t, "/orders", jsonType, gzipped(body), "Content-Encoding: gzip"), gzipped(body))
			check(s.Post(t, "/orders", jsonType, chunk(body[:5])+chunk(body[5:])+chunk(""), "Transfer-Encoding: chunked"), body)
			check(s.DoHTTP2(t, rig.Request{Method: http.MethodPost, Target: "/orders", Headers: []string{"Content-Type: " + jsonType}, Body: body}), body)
		}
		s.Post(t, "/orders", jsonType, "").Passed(t)
		s.DoHTTP2(t, rig.Request{Method: http.MethodPost, Target: "/orders"}).Passed(t)
		s.Post(t, "/orders", jsonType, `{"a":`).Refused(t, pep.BadRequest)
		s.Post(t, "/index.php?title=Special:UserLogin", formType, "title=secret").Refused(t, pep.AmbiguousRequest)
	})
}

// buffering is a bootstrap that buffers every body with these settings, and fails open.
func buffering(settings string) rig.EnvoyOptions {
	return rig.EnvoyOptions{Bootstrap: `
static_resources:
  listeners:
  - address: {socket_address: {address: 127.0.0.1, port_value: 0}}
    filter_chains:
    - filters:
      - name: http
        typed_config:
          "@type": type.googleapis.com/envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager
          stat_prefix: test
          route_config: {virtual_hosts: [{name: app, domains: ["*"], routes: [{match: {prefix: /}, route: {cluster: app}}]}]}
          http_filters:
          - name: envoy.filters.http.ext_authz
            typed_config:
              "@type": type.googleapis.com/envoy.extensions.filters.http.ext_authz.v3.ExtAuthz
              grpc_service: {envoy_grpc: {cluster_name: pep}, timeout: 30s}
              failure_mode_allow: true
              ` + settings + `
          - name: router
            typed_config: {"@type": type.googleapis.com/envoy.extensions.filters.http.router.v3.Router}
  clusters:
  - name: pep
    http2_protocol_options: {}
    load_assignment: {cluster_name: pep, endpoints: [{lb_endpoints: [{endpoint: {address: {socket_address: {address: 127.0.0.1, port_value: {{pep_port}}}}}}]}]}
  - name: app
    load_assignment: {cluster_name: app, endpoints: [{lb_endpoints: [{endpoint: {address: {socket_address: {address: 127.0.0.1, port_value: {{app_port}}}}}}]}]}
`}
}

func TestNoDecisionRestsOnAPartOfABody(t *testing.T) {
	t.Parallel()
	s := startBodies(t, rig.Env{"PEP_MAX_BODY": "4096"})
	padded := func(size int) string { return "id=7&pad=" + strings.Repeat("x", size) + "&id=secret" }
	s.Post(t, "/orders", formType, padded(5000)).Stopped(t, http.StatusRequestEntityTooLarge)
	s.DoHTTP2(t, rig.Request{Method: http.MethodPost, Target: "/orders", Headers: []string{"Content-Type: " + formType}, Body: padded(5000)}).
		Stopped(t, http.StatusRequestEntityTooLarge)
	s.Post(t, "/orders", formType, gzipped(padded(1<<20)), "Content-Encoding: gzip").Refused(t, pep.TooLarge)

	unbuffered := s.Behind(t, buffering(""))
	unbuffered.Post(t, "/orders", formType, "id=secret").Refused(t, pep.Misconfigured)
	unbuffered.Post(t, "/orders", formType, chunk("id=secret")+chunk(""), "Transfer-Encoding: chunked").Refused(t, pep.Misconfigured)

	partial := s.Behind(t, buffering("with_request_body: {max_request_bytes: 64, allow_partial_message: true}"))
	partial.Post(t, "/orders", formType, "id=7").Passed(t)
	partial.Post(t, "/orders", formType, padded(100)).Refused(t, pep.TooLarge)
	partial.Post(t, "/orders", formType, chunk(padded(100)), "Transfer-Encoding: chunked").Refused(t, pep.TooLarge)
	// A client that pauses exactly at the limit makes Envoy call the body whole.
	partial.Post(t, "/orders", formType, padded(100)[:64], "Content-Length: 119").Refused(t, pep.TooLarge)

	// gRPC's usual limit of 4 MiB would make this check fail, and the request pass.
	huge := s.Behind(t, buffering("with_request_body: {max_request_bytes: 20000000, pack_as_bytes: true}"))
	huge.Post(t, "/orders", formType, padded(16<<20)).Refused(t, pep.TooLarge)
}
