// Package operations_test drives the built binary's purges, decision log,
// metrics and traces.
package operations_test

import (
	"bytes"
	"encoding/hex"
	"net"
	"slices"
	"strings"
	"testing"

	"github.com/authzen-pep/authzen-pep/e2e/rig"
)

const rules = `
version: 1
identity:
  - jwt: {issuer: "{{issuer}}", audiences: [app]}
rules:
  - name: read
    match: {path: "/documents/{id}"}
    evaluation:
      subject: {type: user, id: $token.sub}
      resource: {type: document, id: $request.path_params.id}
    cache: {ttl: 1h, deny_ttl: 1h}
`

// tracing has Envoy send every request's spans to the collector at once.
func tracing(collector *rig.Collector) rig.EnvoyOptions {
	return rig.EnvoyOptions{Manager: map[string]any{"tracing": map[string]any{"provider": map[string]any{
		"name": "envoy.tracers.opentelemetry",
		"typed_config": map[string]any{
			"@type":        "type.googleapis.com/envoy.config.trace.v3.OpenTelemetryConfig",
			"service_name": "envoy",
			"grpc_service": map[string]any{"google_grpc": map[string]any{"target_uri": collector.GRPC, "stat_prefix": "otlp"}},
		},
	}}}}
}

func TestOneTraceRunsFromEnvoyThroughTheCheckToThePDP(t *testing.T) {
	t.Parallel()
	collector := rig.NewCollector(t)
	s := rig.Start(t, rig.Options{
		Rules: rules,
		Env:   rig.Env{"OTEL_EXPORTER_OTLP_ENDPOINT": "http://" + collector.HTTP},
		Envoy: tracing(collector),
	})
	reply := s.Get(t, "/documents/7", s.Bearer(t, "alice"))
	seen, line := reply.Passed(t), s.Logged(t, reply)
	if exit := s.Server.Stop(); exit != 0 { // shutdown sends what is left
		t.Fatalf("exit code %d", exit)
	}

	find := func(match func(rig.Span) bool) (span rig.Span) {
		t.Helper()
		rig.Eventually(t, "a span", func() bool {
			spans := collector.Spans()
			i := slices.IndexFunc(spans, match)
			if i >= 0 {
				span = spans[i]
			}
			return i >= 0
		})
		return span
	}
	check := find(func(s rig.Span) bool { return s.Service == "authzen-pep" })
	parent := find(func(s rig.Span) bool { return bytes.Equal(s.GetSpanId(), check.GetParentSpanId()) })
	traceID := hex.EncodeToString(parent.GetTraceId())

	if parent.Service != "envoy" || check.Attribute("authzen_pep.rule") != "read" || check.Attribute("authzen_pep.code") != "permitted" {
		t.Errorf("the check is %v, and its parent comes from %q", check, parent.Service)
	}
	want := "00-" + traceID + "-" + hex.EncodeToString(check.GetSpanId()) + "-01"
	if got := s.PDP.Calls()[0].Header.Get("Traceparent"); got != want {
		t.Errorf("the PDP got the traceparent %q, want %q", got, want)
	}
	if line.TraceID != traceID || !strings.Contains(seen.Header.Get("Traceparent"), traceID) {
		t.Errorf("the log has %q and the app %q, want the trace %s", line.TraceID, seen.Header.Get("Traceparent"), traceID)
	}
	if names := collector.Metrics(); !slices.Contains(names, "authzen_pep_checks") {
		t.Errorf("the collector got the metrics %q", names)
	}
}

func TestWithoutTracersTheCallersContextReachesThePDP(t *testing.T) {
	t.Parallel()
	const traceID = "4bf92f3577b34da6a3ce929d0e0e4736"
	const parent = "00-" + traceID + "-00f067aa0ba902b7-01"
	s := rig.Start(t, rig.Options{Rules: rules})
	reply := s.Get(t, "/documents/7", s.Bearer(t, "alice"), "Traceparent: "+parent, "Tracestate: a=1")
	reply.Passed(t)
	got := s.PDP.Calls()[0].Header
	if logged := s.Logged(t, reply).TraceID; got.Get("Traceparent") != parent || got.Get("Tracestate") != "a=1" || logged != traceID {
		t.Errorf("the PDP got %v, and the log %q", got, logged)
	}
}

func TestACollectorThatHangsStopsNeitherChecksNorShutdown(t *testing.T) {
	t.Parallel()
	deaf, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer deaf.Close()
	s := rig.Start(t, rig.Options{Rules: rules, Env: rig.Env{
		"OTEL_EXPORTER_OTLP_ENDPOINT": "http://" + deaf.Addr().String(), "OTEL_BSP_SCHEDULE_DELAY": "1",
	}})
	for range 3 {
		s.Get(t, "/documents/7", s.Bearer(t, "alice")).Passed(t)
	}
	if exit := s.Server.Stop(); exit != 0 {
		t.Errorf("exit code %d", exit)
	}
	s.Server.Log(t, 3)
}
