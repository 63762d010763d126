package telemetry

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/metric"

	"github.com/authzen-pep/authzen-pep/internal/observe"
)

const prefix = "authzen_pep_"

var cacheStatuses = [...]string{"none", "hit", "miss", "stale"}

func cacheIndex(status string) int { return max(slices.Index(cacheStatuses[:], status), 0) }

type metrics struct {
	checks  checkCounts
	byCache [len(cacheStatuses)]durations

	pdpDuration, lookupDuration metric.Float64Histogram
	reloads                     metric.Int64Counter
	meter                       metric.Meter

	mu     sync.Mutex // guards byCall
	byCall map[[3]string][]metric.RecordOption
}

func newMetrics(meter metric.Meter, version string) (*metrics, error) {
	m := &metrics{meter: meter, byCall: map[[3]string][]metric.RecordOption{}}
	var errs [4]error
	var checkDuration metric.Float64Histogram
	checkDuration, errs[0] = meter.Float64Histogram(prefix+"check_duration", metric.WithUnit("s"),
		metric.WithDescription("Time taken by a check, by where its answers came from."),
		metric.WithExplicitBucketBoundaries(10e-6, 25e-6, 50e-6, 100e-6, 250e-6, 500e-6, .001, .0025, .005, .01, .025, .05, .1, .25, .5, 1, 2.5))
	m.pdpDuration, errs[1] = meter.Float64Histogram(prefix+"pdp_call_duration", metric.WithUnit("s"),
		metric.WithDescription("Time taken by an HTTP call to a replica of the PDP, by outcome."),
		metric.WithExplicitBucketBoundaries(500e-6, .001, .0025, .005, .01, .025, .05, .1, .25, .5, 1, 2.5))
	m.reloads, errs[2] = meter.Int64Counter(prefix+"reloads", metric.WithDescription("Reloads of the rules, by result."))
	m.lookupDuration, errs[3] = meter.Float64Histogram(prefix+"lookup_call_duration", metric.WithUnit("s"),
		metric.WithDescription("Time taken by the HTTP call of a lookup, by app, lookup and outcome."),
		metric.WithExplicitBucketBoundaries(.001, .005, .01, .025, .05, .1, .25, .5, 1, 2.5))
	if err := errors.Join(errs[:]...); err != nil {
		return nil, err
	}
	for i, status := range cacheStatuses {
		m.byCache[i].histogram = checkDuration
		m.byCache[i].attributes = []metric.RecordOption{metric.WithAttributes(attribute.String("cache", status))}
	}
	// A series that starts at 1 hides its first event from rate().
	m.reloads.Add(context.Background(), 0, reloadResult(true))
	m.reloads.Add(context.Background(), 0, reloadResult(false))
	return m, m.observe(version)
}

func (m *metrics) check(result *observe.Result) {
	m.checks.add(labels{result.App, result.Rule, result.Code, result.Enforced})
	m.byCache[cacheIndex(result.Cache)].add(result.Duration)
}

// ObservePDP records one HTTP call. The default PDP has no name, and replica and outcome must each have few values.
func (t *Telemetry) ObservePDP(pdp, replica, outcome string, took time.Duration) {
	m, key := t.metrics, [3]string{pdp, replica, outcome}
	m.mu.Lock()
	if m.byCall[key] == nil {
		m.byCall[key] = []metric.RecordOption{ofPDP(pdp, attribute.String("replica", replica), attribute.String("outcome", outcome))}
	}
	attributes := m.byCall[key]
	m.mu.Unlock()
	m.pdpDuration.Record(context.Background(), took.Seconds(), attributes...)
}

// ObserveLookup records the HTTP call of a lookup. Its names come from the rules.
func (t *Telemetry) ObserveLookup(app, name, outcome string, took time.Duration) {
	t.metrics.lookupDuration.Record(context.Background(), took.Seconds(), metric.WithAttributes(text("app", app), text("lookup", name), text("outcome", outcome)))
}

// ObserveReload records an attempt to load changed rules.
func (t *Telemetry) ObserveReload(ok bool) {
	t.metrics.reloads.Add(context.Background(), 1, reloadResult(ok))
}

func reloadResult(ok bool) metric.AddOption {
	if ok {
		return metric.WithAttributes(attribute.String("result", "ok"))
	}
	return metric.WithAttributes(attribute.String("result", "failed"))
}
