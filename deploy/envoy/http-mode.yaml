# Envoy on :8000 asks authzen-pep on :9193 over HTTP before it passes a request to the app on :8080.
# Prefer gRPC where you can: `authzen-pep proxy-config envoy` writes that for your rules.
#
#   PEP_HTTP_ADDR=127.0.0.1:9193 PEP_HTTP_STYLE=envoy authzen-pep serve
#   envoy -c http-mode.yaml
static_resources:
  listeners:
    - address: {socket_address: {address: 127.0.0.1, port_value: 8000}}
      filter_chains:
        - filters:
            - name: envoy.filters.network.http_connection_manager
              typed_config:
                "@type": type.googleapis.com/envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager
                stat_prefix: ingress
                use_remote_address: true # else the client picks its address, scheme and request id
                normalize_path: true # else /%6frders misses the buffering route
                upgrade_configs: [{upgrade_type: websocket}]
                route_config:
                  virtual_hosts:
                    - name: app
                      domains: ["*"]
                      routes:
                        # Only paths whose rules read the body are buffered, so uploads and streams flow elsewhere.
                        - match: {prefix: /orders}
                          route: {cluster: app}
                          typed_per_filter_config:
                            envoy.filters.http.ext_authz:
                              "@type": type.googleapis.com/envoy.extensions.filters.http.ext_authz.v3.ExtAuthzPerRoute
                              check_settings:
                                with_request_body: {max_request_bytes: 1048576}
                        - match: {prefix: /}
                          route: {cluster: app}
                http_filters:
                  - name: envoy.filters.http.ext_authz
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.ext_authz.v3.ExtAuthz
                      transport_api_version: V3
                      failure_mode_allow: false
                      status_on_error: {code: ServiceUnavailable}
                      encode_raw_headers: true # else repeated headers are joined
                      # By default the check has no Cookie, Content-Type or method override.
                      allowed_headers:
                        patterns: [{safe_regex: {regex: ".*"}}]
                      http_service: # no path_prefix: the check's target must be the request's
                        server_uri: {uri: "http://authzen-pep", cluster: authzen-pep, timeout: 2s}
                        authorization_response:
                          # Every header that the rules set. A client's copy of one that is missing here reaches the app.
                          allowed_upstream_headers:
                            # With cookie, the app does not see the cookies of a login.
                            patterns: [{exact: x-user}, {exact: x-role}, {exact: cookie}]
                          dynamic_metadata_from_headers:
                            patterns: [{exact: x-authzen-code}]
                  - name: envoy.filters.http.router
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.router.v3.Router
  clusters:
    - name: authzen-pep
      load_assignment:
        cluster_name: authzen-pep
        endpoints:
          - lb_endpoints:
              - endpoint: {address: {socket_address: {address: 127.0.0.1, port_value: 9193}}}
    - name: app
      load_assignment:
        cluster_name: app
        endpoints:
          - lb_endpoints:
              - endpoint: {address: {socket_address: {address: 127.0.0.1, port_value: 8080}}}
