package telemetry

import (
	"context"
	"fmt"
	"net/url"
	"os"
	"strings"

	"go.opentelemetry.io/otel/exporters/otlp/otlpmetric/otlpmetricgrpc"
	"go.opentelemetry.io/otel/exporters/otlp/otlpmetric/otlpmetrichttp"
	"go.opentelemetry.io/otel/exporters/otlp/otlptrace/otlptracegrpc"
	"go.opentelemetry.io/otel/exporters/otlp/otlptrace/otlptracehttp"
	sdkmetric "go.opentelemetry.io/otel/sdk/metric"
	sdktrace "go.opentelemetry.io/otel/sdk/trace"
)

// protocol is how a signal is pushed.
type protocol string

const (
	off      protocol = ""
	overGRPC protocol = "grpc"
	overHTTP protocol = "http/protobuf"
)

// otlpProtocol chooses the exporter for TRACES or METRICS, which then reads the
// other OTEL_* variables itself. A signal is pushed only if it has an endpoint
// or is asked for by name, never to a default address by surprise.
func otlpProtocol(signal string) (protocol, error) {
	if strings.EqualFold(strings.TrimSpace(os.Getenv("OTEL_SDK_DISABLED")), "true") {
		return off, nil
	}
	endpointName, endpoint := otlpSetting(signal, "ENDPOINT")
	if wanted, err := wantsOTLP(signal, endpoint != ""); err != nil || !wanted {
		return off, err
	}
	// The exporters would pass over a bad endpoint and use their default.
	if u, err := url.Parse(endpoint); endpoint != "" && (err != nil || u.Scheme == "" || u.Host == "" && u.Path == "") {
		return off, fmt.Errorf("%s must be a URL such as http://collector:4318", endpointName)
	}
	switch name, value := otlpSetting(signal, "PROTOCOL"); protocol(strings.ToLower(value)) {
	case overGRPC:
		return overGRPC, nil
	case overHTTP, off:
		return overHTTP, nil
	default:
		return off, fmt.Errorf("%s must be %s or %s, not %q", name, overGRPC, overHTTP, value)
	}
}

func wantsOTLP(signal string, hasEndpoint bool) (wanted bool, err error) {
	name := "OTEL_" + signal + "_EXPORTER"
	list := strings.ToLower(strings.TrimSpace(os.Getenv(name)))
	if list == "" {
		return hasEndpoint, nil
	}
	for exporter := range strings.SplitSeq(list, ",") {
		switch exporter = strings.TrimSpace(exporter); {
		case exporter == "otlp":
			wanted = true
		case exporter == "none", exporter == "prometheus" && signal == "METRICS":
		default:
			return false, fmt.Errorf("%s must be otlp or none, not %q", name, exporter)
		}
	}
	return wanted, nil
}

// otlpSetting returns the signal's own variable if it is set, or else the common one.
func otlpSetting(signal, setting string) (name, value string) {
	name = "OTEL_EXPORTER_OTLP_" + signal + "_" + setting
	if strings.TrimSpace(os.Getenv(name)) == "" {
		name = "OTEL_EXPORTER_OTLP_" + setting
	}
	return name, strings.TrimSpace(os.Getenv(name))
}

func traceExporter(ctx context.Context, p protocol) (sdktrace.SpanExporter, error) {
	if p == overGRPC {
		return otlptracegrpc.New(ctx)
	}
	return otlptracehttp.New(ctx)
}

func metricExporter(ctx context.Context, p protocol) (sdkmetric.Exporter, error) {
	if p == overGRPC {
		return otlpmetricgrpc.New(ctx)
	}
	return otlpmetrichttp.New(ctx)
}
