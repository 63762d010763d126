package telemetry

import (
	"context"
	"errors"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/metric"

	"github.com/authzen-pep/authzen-pep/cache"
)

// Sources are read each time that metrics are collected, and must not block.
// The metrics of one that is nil are left out.
type Sources struct {
	Cache func() cache.Stats
	// LostLines counts the lines that the decision log has lost.
	LostLines func() uint64
	// Replicas says, by URL, whether each replica of the PDP is in use.
	Replicas func() map[string]bool
	// BrokenFiles is the number of rules files whose last load failed.
	BrokenFiles func() int
	// Waiting is the number of checks that wait for a remote answer.
	Waiting func() int
	// Subscribed says whether purges arrive through Valkey. It is nil without Valkey.
	Subscribed func() bool
}

// Watch replaces the sources.
func (t *Telemetry) Watch(sources Sources) { t.metrics.sources.Store(&sources) }

// reader reports the values of one instrument.
type reader func(*Sources, metric.Int64Observer)

// observe registers the instruments whose values are read on collection.
func (m *metrics) observe(meter metric.Meter, version string) error {
	var errs []error
	callback := func(read reader) metric.Int64ObservableOption {
		return metric.WithInt64Callback(func(_ context.Context, o metric.Int64Observer) error {
			read(m.sources.Load(), o)
			return nil
		})
	}
	counter := func(name, help string, read reader) {
		_, err := meter.Int64ObservableCounter(prefix+name, metric.WithDescription(help), callback(read))
		errs = append(errs, err)
	}
	gauge := func(name, help string, read reader) {
		_, err := meter.Int64ObservableGauge(prefix+name, metric.WithDescription(help), callback(read))
		errs = append(errs, err)
	}

	counter("checks", "Checks, by app, rule and code, and whether the code was enforced.", m.readChecks)
	counter("cache_results", "Checks, by where their answers came from.", m.readCacheResults)
	counter("cache_evictions", "Entries dropped to make room.", ofCache(func(s cache.Stats) uint64 { return s.Evictions }))
	counter("cache_refreshes", "Entries asked for again before they expired.", ofCache(func(s cache.Stats) uint64 { return s.Refreshes }))
	counter("cache_purged", "Entries dropped by purges.", ofCache(func(s cache.Stats) uint64 { return s.Purged }))
	gauge("cache_entries", "Decisions and searches in the cache.", ofCache(func(s cache.Stats) int { return s.Entries }))
	gauge("cache_bytes", "Estimated memory that the cache's entries take.", ofCache(func(s cache.Stats) int { return s.Bytes }))
	gauge("cache_calls_in_flight", "Calls that the cache has under way.", ofCache(func(s cache.Stats) int { return s.Calls }))
	gauge("pdp_replica_up", "Whether a replica of the PDP is in use.", readReplicas)
	counter("decision_log_lost_lines", "Decision log lines that were not written.",
		func(s *Sources, o metric.Int64Observer) { report(o, s.LostLines) })
	gauge("rules_files_broken", "Rules files whose last load failed.",
		func(s *Sources, o metric.Int64Observer) { report(o, s.BrokenFiles) })
	gauge("checks_waiting", "Checks that wait for a remote answer.",
		func(s *Sources, o metric.Int64Observer) { report(o, s.Waiting) })
	gauge("valkey_subscribed", "Whether purges from other replicas arrive.", readSubscribed)
	gauge("build_info", "Always 1; the label holds the version.",
		func(_ *Sources, o metric.Int64Observer) {
			o.Observe(1, metric.WithAttributes(attribute.String("version", version)))
		})
	return errors.Join(errs...)
}

func (m *metrics) readChecks(_ *Sources, o metric.Int64Observer) {
	for _, s := range m.checks.load() {
		o.Observe(s.count.Load(), s.attributes)
	}
}

func (m *metrics) readCacheResults(_ *Sources, o metric.Int64Observer) {
	for i, status := range cacheStatuses {
		o.Observe(m.byCache[i].count.Load(), metric.WithAttributes(attribute.String("cache", status)))
	}
}

func ofCache[N int | uint64](pick func(cache.Stats) N) reader {
	return func(s *Sources, o metric.Int64Observer) {
		if s.Cache != nil {
			o.Observe(int64(pick(s.Cache())))
		}
	}
}

func report[N int | uint64](o metric.Int64Observer, source func() N) {
	if source != nil {
		o.Observe(int64(source()))
	}
}

func readReplicas(s *Sources, o metric.Int64Observer) {
	if s.Replicas == nil {
		return
	}
	for replica, up := range s.Replicas() {
		o.Observe(oneIf(up), metric.WithAttributes(attribute.String("replica", replica)))
	}
}

func readSubscribed(s *Sources, o metric.Int64Observer) {
	if s.Subscribed != nil {
		o.Observe(oneIf(s.Subscribed()))
	}
}

func oneIf(condition bool) int64 {
	if condition {
		return 1
	}
	return 0
}
