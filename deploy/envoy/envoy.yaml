# A bootstrap for Envoy 1.36 or later, from `authzen-pep proxy-config envoy`.
# Print it again when the rules change which bodies they read or which headers they set.
layered_runtime:
  layers:
  - name: static
    static_layer:
      re2.max_program_size.error_level: 32768  # the default is too small for a long path
static_resources:
  listeners:
  - name: ingress
    address: {socket_address: {address: "127.0.0.1", port_value: 10000}}
    filter_chains:
    - filters:
      - name: envoy.filters.network.http_connection_manager
        typed_config:
          "@type": type.googleapis.com/envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager
          stat_prefix: ingress
          use_remote_address: true  # else the client picks the scheme and x-request-id
          normalize_path: true      # else /%62ody misses the route of /body
          # Envoy's defaults for the following would stop requests that the app takes.
          stream_idle_timeout: 0s
          request_headers_timeout: 300s
          max_request_headers_kb: 256
          common_http_protocol_options: {max_headers_count: 1000}
          http_protocol_options:
            accept_http_10: true
            default_host_for_http_10: localhost
            allow_custom_methods: true  # Envoy warns of this key; the server checks methods itself
            ignore_http_11_upgrade:  # an upgrade that is not listed below goes on as a plain request
            - safe_regex: {regex: "(?i)([^w].*|w([^e].*|e([^b].*|b([^s].*|s([^o].*|o([^c].*|c([^k].*|k([^e].*|e([^t].*|t.+|)|)|)|)|)|)|)|)|)"}
          upgrade_configs:
          - upgrade_type: websocket
          # A client's copy of these never reaches the app, even if the check is skipped.
          early_header_mutation_extensions:
          - name: envoy.http.early_header_mutation.header_mutation
            typed_config:
              "@type": type.googleapis.com/envoy.extensions.http.early_header_mutation.header_mutation.v3.HeaderMutation
              mutations:
              - remove: "x-user"
              - remove: "x.user"
              - remove: "x_user"
          access_log:
          - name: envoy.access_loggers.stdout
            typed_config:
              "@type": type.googleapis.com/envoy.extensions.access_loggers.stream.v3.StdoutAccessLog
              log_format:
                json_format:
                  start_time: "%START_TIME%"
                  request_id: "%REQ(X-REQUEST-ID)%"
                  method: "%REQ(:METHOD)%"
                  authority: "%REQ(:AUTHORITY)%"
                  path: "%PATH(NQ:PATH)%"  # a query may hold secrets
                  response_code: "%RESPONSE_CODE%"
                  response_code_details: "%RESPONSE_CODE_DETAILS%"
                  authzen: "%DYNAMIC_METADATA(envoy.filters.http.ext_authz)%"
          route_config:
            virtual_hosts:
            - name: app
              domains: ["*"]
              typed_per_filter_config:
                envoy.filters.http.ext_authz:
                  "@type": type.googleapis.com/envoy.extensions.filters.http.ext_authz.v3.ExtAuthzPerRoute
                  check_settings:
                    disable_request_body_buffering: true  # uploads and streams flow
              # The first match wins. Envoy's default timeout, 15s, would cut streams and downloads.
              routes:
              - name: grpc  # needs HTTP/2, and is never buffered
                match: {prefix: /, grpc: {}}
                route: {cluster: app_http2, timeout: 0s}
              - name: "create-order"
                match:
                  safe_regex: {regex: "/orders"}
                  headers:
                  - {name: ":method", string_match: {safe_regex: {regex: "POST"}}}
                route: {cluster: app, timeout: 0s}
                request_body_buffer_limit: 1048577
                typed_per_filter_config:
                  envoy.filters.http.ext_authz:
                    "@type": type.googleapis.com/envoy.extensions.filters.http.ext_authz.v3.ExtAuthzPerRoute
                    check_settings:
                      # By max_body the server knows that a body which fills the buffer is cut.
                      with_request_body: {max_request_bytes: 1048577, allow_partial_message: true}
                      context_extensions: {body: buffered, max_body: "1048576"}
              - name: rest
                match: {prefix: /}
                route: {cluster: app, timeout: 0s}
          http_filters:
          - name: envoy.filters.http.ext_authz
            typed_config:
              "@type": type.googleapis.com/envoy.extensions.filters.http.ext_authz.v3.ExtAuthz
              transport_api_version: V3
              grpc_service:
                envoy_grpc: {cluster_name: authzen_pep}
                timeout: 2s  # the default is 200ms
              failure_mode_allow: false
              status_on_error: {code: ServiceUnavailable}  # the default is 403
              encode_raw_headers: true  # else bytes that are not UTF-8 arrive as "!"
              validate_mutations: true
              # pack_as_bytes is read only here, never from a route.
              with_request_body: {max_request_bytes: 1048577, pack_as_bytes: true}
          - name: envoy.filters.http.router
            typed_config:
              "@type": type.googleapis.com/envoy.extensions.filters.http.router.v3.Router
  clusters:
  - name: authzen_pep
    circuit_breakers:  # each default is 1024
      thresholds: [{max_connections: 100000, max_pending_requests: 100000, max_requests: 100000}]
    typed_extension_protocol_options:
      envoy.extensions.upstreams.http.v3.HttpProtocolOptions:
        "@type": type.googleapis.com/envoy.extensions.upstreams.http.v3.HttpProtocolOptions
        common_http_protocol_options: {max_headers_count: 1000, max_response_headers_kb: 256}
        explicit_http_config:
          # Envoy resets each stream that is refused. By default 1,000 resets at once close the connection, and fail its other checks.
          http2_protocol_options: {max_outbound_control_frames: 100000, max_outbound_frames: 100000}
    load_assignment:
      cluster_name: authzen_pep
      endpoints:
      - lb_endpoints:
        - endpoint: {address: {socket_address: {address: "127.0.0.1", port_value: 9191}}}
  - name: app
    circuit_breakers:  # each default is 1024
      thresholds: [{max_connections: 100000, max_pending_requests: 100000, max_requests: 100000}]
    typed_extension_protocol_options:
      envoy.extensions.upstreams.http.v3.HttpProtocolOptions:
        "@type": type.googleapis.com/envoy.extensions.upstreams.http.v3.HttpProtocolOptions
        common_http_protocol_options: {max_headers_count: 1000, max_response_headers_kb: 256}
        explicit_http_config: {http_protocol_options: {}}
    load_assignment:
      cluster_name: app
      endpoints:
      - lb_endpoints:
        - endpoint: {address: {socket_address: {address: "127.0.0.1", port_value: 8080}}}
  - name: app_http2
    circuit_breakers:  # each default is 1024
      thresholds: [{max_connections: 100000, max_pending_requests: 100000, max_requests: 100000}]
    typed_extension_protocol_options:
      envoy.extensions.upstreams.http.v3.HttpProtocolOptions:
        "@type": type.googleapis.com/envoy.extensions.upstreams.http.v3.HttpProtocolOptions
        common_http_protocol_options: {max_headers_count: 1000, max_response_headers_kb: 256}
        explicit_http_config: {http2_protocol_options: {}}
    load_assignment:
      cluster_name: app_http2
      endpoints:
      - lb_endpoints:
        - endpoint: {address: {socket_address: {address: "127.0.0.1", port_value: 8080}}}
