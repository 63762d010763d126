package rig

import (
	"context"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"slices"
	"sync"
	"testing"

	metricsservice "go.opentelemetry.io/proto/otlp/collector/metrics/v1"
	traceservice "go.opentelemetry.io/proto/otlp/collector/trace/v1"
	commonpb "go.opentelemetry.io/proto/otlp/common/v1"
	tracepb "go.opentelemetry.io/proto/otlp/trace/v1"
	"google.golang.org/grpc"
	"google.golang.org/protobuf/proto"
)

// Collector receives OTLP traces and metrics.
type Collector struct {
	// GRPC and HTTP are its addresses for the two protocols, as host:port.
	GRPC, HTTP string

	mu      sync.Mutex
	spans   []Span
	metrics []string
}

// Span is a span and the name of the service that sent it.
type Span struct {
	*tracepb.Span
	Service string
}

// Attribute returns the value of an attribute that is a string, or "".
func (s Span) Attribute(key string) string { return attribute(s.GetAttributes(), key) }

// NewCollector starts a collector.
func NewCollector(t testing.TB) *Collector {
	t.Helper()
	c := &Collector{}
	traces, metrics := traceReceiver{Collector: c}, metricReceiver{Collector: c}

	listener, err := net.Listen("tcp", "127.0.0.1:0")
	Must(t, err)
	server := grpc.NewServer()
	traceservice.RegisterTraceServiceServer(server, traces)
	metricsservice.RegisterMetricsServiceServer(server, metrics)
	go func() { _ = server.Serve(listener) }()
	t.Cleanup(server.Stop)

	mux := http.NewServeMux()
	mux.HandleFunc("POST /v1/traces", overHTTP(traces.Export))
	mux.HandleFunc("POST /v1/metrics", overHTTP(metrics.Export))
	web := httptest.NewServer(mux)
	t.Cleanup(web.Close)

	c.GRPC, c.HTTP = listener.Addr().String(), web.Listener.Addr().String()
	return c
}

// Spans returns the spans so far.
func (c *Collector) Spans() []Span {
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.Clone(c.spans)
}

// Metrics returns the names of the metrics so far.
func (c *Collector) Metrics() []string {
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.Clone(c.metrics)
}

type traceReceiver struct {
	traceservice.UnimplementedTraceServiceServer
	*Collector
}

func (r traceReceiver) Export(_ context.Context, request *traceservice.ExportTraceServiceRequest) (*traceservice.ExportTraceServiceResponse, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, resource := range request.GetResourceSpans() {
		for _, scope := range resource.GetScopeSpans() {
			for _, span := range scope.GetSpans() {
				r.spans = append(r.spans, Span{span, attribute(resource.GetResource().GetAttributes(), "service.name")})
			}
		}
	}
	return &traceservice.ExportTraceServiceResponse{}, nil
}

type metricReceiver struct {
	metricsservice.UnimplementedMetricsServiceServer
	*Collector
}

func (r metricReceiver) Export(_ context.Context, request *metricsservice.ExportMetricsServiceRequest) (*metricsservice.ExportMetricsServiceResponse, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, resource := range request.GetResourceMetrics() {
		for _, scope := range resource.GetScopeMetrics() {
			for _, metric := range scope.GetMetrics() {
				r.metrics = append(r.metrics, metric.GetName())
			}
		}
	}
	return &metricsservice.ExportMetricsServiceResponse{}, nil
}

// overHTTP serves an Export method, whose reply is always the empty message.
func overHTTP[Request proto.Message, Reply any](export func(context.Context, Request) (Reply, error)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		var zero Request
		request, _ := zero.ProtoReflect().New().Interface().(Request)
		body, err := io.ReadAll(r.Body)
		if err == nil {
			err = proto.Unmarshal(body, request)
		}
		if err == nil {
			_, err = export(r.Context(), request)
		}
		if err != nil {
			http.Error(w, err.Error(), http.StatusBadRequest)
		}
	}
}

func attribute(attributes []*commonpb.KeyValue, key string) string {
	for _, a := range attributes {
		if a.GetKey() == key {
			return a.GetValue().GetStringValue()
		}
	}
	return ""
}
