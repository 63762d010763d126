package telemetry

import (
	"context"
	"errors"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/metric"

	"github.com/authzen-pep/authzen-pep/cache"
)

// Sources are read each time that metrics are collected, and must not block.
type Sources struct {
	// PDPs holds each by its name, which is empty for the default one.
	PDPs map[string]PDP
	// LostLines counts the lines that the decision log has lost.
	LostLines func() uint64
	// BrokenFiles is the number of rules files whose last load failed.
	BrokenFiles func() int
	// BrokenResources is the number of AccessRules whose spec is not in force. It may be nil.
	BrokenResources func() int
	// Waiting is the number of checks that wait for a remote answer.
	Waiting func() int
	// Subscribed says whether purges arrive through Valkey. It is nil without Valkey.
	Subscribed func() bool
	// BlocksComplete says whether the list of blocks agrees with its stores. It is nil without any.
	BlocksComplete func() bool
}

// PDP holds the sources of one PDP.
type PDP struct {
	Cache func() cache.Stats
	// Replicas says, by URL, whether each replica is in use.
	Replicas func() map[string]bool
}

// ofPDP adds the label pdp, unless the PDP is the default one.
func ofPDP(name string, labels ...attribute.KeyValue) metric.MeasurementOption {
	if name != "" {
		labels = append(labels, attribute.String("pdp", name))
	}
	return metric.WithAttributes(labels...)
}

// eachCache is the reader of an instrument that has a value for each PDP's cache.
func eachCache[N int | uint64](pdps map[string]PDP, value func(cache.Stats) N) reader {
	return func(to metric.Int64Observer) {
		for name, pdp := range pdps {
			to.Observe(int64(value(pdp.Cache())), ofPDP(name))
		}
	}
}

// Watch adds the metrics that are read from the sources. Call it once.
func (t *Telemetry) Watch(s Sources) error {
	o := &observed{meter: t.metrics.meter}
	o.counter("cache_evictions", "Entries dropped to make room.", eachCache(s.PDPs, func(c cache.Stats) uint64 { return c.Evictions }))
	o.counter("cache_refreshes", "Entries asked for again before they expired.", eachCache(s.PDPs, func(c cache.Stats) uint64 { return c.Refreshes }))
	o.counter("cache_purged", "Entries dropped by purges.", eachCache(s.PDPs, func(c cache.Stats) uint64 { return c.Purged }))
	o.gauge("cache_entries", "Decisions and searches in the cache.", eachCache(s.PDPs, func(c cache.Stats) int { return c.Entries }))
	o.gauge("cache_bytes", "Estimated memory that the cache's entries take.", eachCache(s.PDPs, func(c cache.Stats) int { return c.Bytes }))
	o.gauge("cache_calls_in_flight", "Calls that the cache has under way.", eachCache(s.PDPs, func(c cache.Stats) int { return c.Calls }))
	o.counter("decision_log_lost_lines", "Decision log lines that were not written.", one(s.LostLines))
	o.gauge("rules_files_broken", "Rules files whose last load failed.", one(s.BrokenFiles))
	o.gauge("checks_waiting", "Checks that wait for a remote answer.", one(s.Waiting))
	o.gauge("pdp_replica_up", "Whether a replica of the PDP is in use.", func(to metric.Int64Observer) {
		for name, pdp := range s.PDPs {
			for replica, up := range pdp.Replicas() {
				to.Observe(oneIf(up), ofPDP(name, attribute.String("replica", replica)))
			}
		}
	})
	if s.BrokenResources != nil {
		o.gauge("access_rules_broken", "AccessRules whose spec is not in force.", one(s.BrokenResources))
	}
	if s.BlocksComplete != nil {
		o.gauge("blocks_complete", "Whether the list of blocks agrees with its stores.", func(to metric.Int64Observer) { to.Observe(oneIf(s.BlocksComplete())) })
	}
	if s.Subscribed != nil {
		o.gauge("valkey_subscribed", "Whether purges from other replicas arrive.", func(to metric.Int64Observer) { to.Observe(oneIf(s.Subscribed())) })
	}
	return o.err
}

// observe adds the metrics that are read from the counts of checks.
func (m *metrics) observe(version string) error {
	o := &observed{meter: m.meter}
	o.counter("checks", "Checks, by app, rule and code, and whether the code was enforced.", func(to metric.Int64Observer) {
		for _, s := range m.checks.load() {
			to.Observe(s.count.Load(), s.attributes)
		}
	})
	o.counter("cache_results", "Checks, by where their answers came from.", func(to metric.Int64Observer) {
		// OpenTelemetry runs its callbacks before it reads a histogram, so check_duration misses no check.
		for i, status := range cacheStatuses {
			to.Observe(m.byCache[i].flush(), metric.WithAttributes(attribute.String("cache", status)))
		}
	})
	o.gauge("build_info", "Always 1; the label holds the version.", func(to metric.Int64Observer) {
		to.Observe(1, metric.WithAttributes(attribute.String("version", version)))
	})
	return o.err
}

// observed registers instruments whose values are read on collection, and keeps the errors.
type observed struct {
	meter metric.Meter
	err   error
}

// reader reports the values of one instrument.
type reader func(metric.Int64Observer)

func (read reader) callback(_ context.Context, to metric.Int64Observer) error {
	read(to)
	return nil
}

func (o *observed) counter(name, help string, read reader) {
	_, err := o.meter.Int64ObservableCounter(prefix+name, metric.WithDescription(help), metric.WithInt64Callback(read.callback))
	o.err = errors.Join(o.err, err)
}

func (o *observed) gauge(name, help string, read reader) {
	_, err := o.meter.Int64ObservableGauge(prefix+name, metric.WithDescription(help), metric.WithInt64Callback(read.callback))
	o.err = errors.Join(o.err, err)
}

// one is the reader of an instrument that has one value and no labels.
func one[N int | uint64](value func() N) reader {
	return func(to metric.Int64Observer) { to.Observe(int64(value())) }
}

func oneIf(condition bool) int64 {
	if condition {
		return 1
	}
	return 0
}
