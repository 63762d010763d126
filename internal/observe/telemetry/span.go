package telemetry

import (
	"context"
	"net/http"
	"strings"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/codes"
	"go.opentelemetry.io/otel/propagation"
	"go.opentelemetry.io/otel/trace"

	"github.com/authzen-pep/authzen-pep/internal/lib/safetext"
	"github.com/authzen-pep/authzen-pep/internal/observe"
	"github.com/authzen-pep/authzen-pep/pep"
)

const (
	maxTraceState = 512
	maxAttribute  = 256
)

// Span is a check's place in a trace. Its strings are empty if there is none.
type Span struct {
	// TraceID goes in the log.
	TraceID string
	// TraceParent and TraceState go on to the PDP, and are fit for a header.
	TraceParent, TraceState string

	span trace.Span // nil unless it is recorded
}

// StartCheck starts a span. Without an exporter it starts none, and the PDP
// gets the incoming trace context, if that is valid.
func (t *Telemetry) StartCheck(request *pep.Request) Span {
	incoming := readContext(request.TraceParent, request.TraceState)
	if t == nil || t.tracer == nil {
		return incoming
	}
	var w3c propagation.TraceContext
	ctx := w3c.Extract(context.Background(), propagation.MapCarrier{
		"traceparent": incoming.TraceParent,
		"tracestate":  strings.Clone(incoming.TraceState), // the span outlives the request's buffer
	})
	ctx, span := t.tracer.Start(ctx, "check", trace.WithSpanKind(trace.SpanKindServer), trace.WithTimestamp(request.Time))
	outgoing := propagation.MapCarrier{}
	w3c.Inject(ctx, outgoing)
	started := readContext(outgoing["traceparent"], outgoing["tracestate"])
	if span.IsRecording() {
		started.span = span
	}
	return started
}

// EndCheck counts the check and ends its span. It keeps no reference to result.
func (t *Telemetry) EndCheck(span Span, result *observe.Result) {
	if t == nil {
		return
	}
	t.metrics.check(result)
	if span.span == nil {
		return
	}
	// The path, the subject and the error may be personal, and stay in the decision log.
	span.span.SetAttributes(
		text("http.request.method", result.Method),
		text("server.address", result.Host),
		text("authzen_pep.request_id", result.RequestID),
		text("authzen_pep.app", result.App),
		text("authzen_pep.rule", result.Rule),
		text("authzen_pep.code", string(result.Code)),
		attribute.String("authzen_pep.cache", cacheStatuses[cacheIndex(result.Cache)]),
		attribute.Bool("authzen_pep.enforced", result.Enforced),
	)
	if result.Code.Status() >= http.StatusInternalServerError {
		span.span.SetStatus(codes.Error, string(result.Code))
	}
	span.span.End()
}

// text makes an attribute of any bytes. One that is not UTF-8 would make the
// exporter drop the whole batch.
func text(key, value string) attribute.KeyValue {
	return attribute.String(key, strings.Clone(strings.ToValidUTF8(value[:min(len(value), maxAttribute)], "\uFFFD")))
}

// readContext checks W3C trace context without allocating, which OpenTelemetry's
// propagator cannot do.
func readContext(parent, state string) Span {
	const length = len("00-") + 32 + len("-") + 16 + len("-00")
	if len(parent) < length || parent[2] != '-' || parent[35] != '-' || parent[52] != '-' {
		return Span{}
	}
	version, traceID, spanID, flags := parent[:2], parent[3:35], parent[36:52], parent[53:length]
	if !isHex(version) || !isHex(traceID) || !isHex(spanID) || !isHex(flags) ||
		version == "ff" || strings.TrimLeft(traceID, "0") == "" || strings.TrimLeft(spanID, "0") == "" {
		return Span{}
	}
	// Only a later version may have more fields. They are not passed on.
	if len(parent) > length && (version == "00" || parent[length] != '-') {
		return Span{}
	}
	if version != "00" {
		parent = "00" + parent[2:length]
	}
	if len(state) > maxTraceState || !safetext.Plain(state) {
		state = ""
	}
	return Span{TraceID: traceID, TraceParent: parent, TraceState: state}
}

func isHex(s string) bool {
	for i := range len(s) {
		if (s[i] < '0' || s[i] > '9') && (s[i] < 'a' || s[i] > 'f') {
			return false
		}
	}
	return true
}
