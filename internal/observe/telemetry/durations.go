package telemetry

import (
	"context"
	"sync"
	"time"

	"go.opentelemetry.io/otel/metric"
)

// durations holds values on their way to one series of a histogram. Recording a
// single value takes far longer than each of many in a row, since other work has
// pushed OpenTelemetry's code out of the processor's caches meanwhile.
type durations struct {
	histogram  metric.Float64Histogram
	attributes []metric.RecordOption

	mu      sync.Mutex // It guards the fields below.
	total   int64
	held    int
	pending [64]time.Duration
}

func (d *durations) add(took time.Duration) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.pending[d.held] = took
	d.held++
	if d.held == len(d.pending) {
		d.record()
	}
}

// flush brings the histogram up to date, and returns the number of values so far.
func (d *durations) flush() int64 {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.record()
	return d.total
}

func (d *durations) record() {
	values := d.pending[:d.held]
	d.total, d.held = d.total+int64(d.held), 0
	for _, took := range values {
		d.histogram.Record(context.Background(), took.Seconds(), d.attributes...)
	}
}
