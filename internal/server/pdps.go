package server

import (
	"errors"
	"log/slog"
	"time"

	"github.com/authzen-pep/authzen-pep/cache"
	"github.com/authzen-pep/authzen-pep/config"
	"github.com/authzen-pep/authzen-pep/internal/engine"
	"github.com/authzen-pep/authzen-pep/internal/engine/lookup"
	"github.com/authzen-pep/authzen-pep/internal/observe/telemetry"
	"github.com/authzen-pep/authzen-pep/pdpclient"
)

// pdp is one PDP with its own client and cache. The default one has no name.
type pdp struct {
	name   string
	client *pdpclient.Client
	cache  *cache.Cache
}

// pdps holds the default PDP, if there is one, and then those of PEP_PDPS.
type pdps []pdp

// PDPNames lists the PDPs that the settings describe. The default one, whose name is
// empty, is left out only if it has no URL and there are others.
func PDPNames(env *config.Env) []string {
	if len(env.PDPURLs) == 0 && len(env.PDPs) > 0 {
		return env.PDPs
	}
	return append([]string{""}, env.PDPs...)
}

// LongestPDPTimeout is how long a check may wait for any PDP.
func LongestPDPTimeout(env *config.Env) (longest time.Duration) {
	for _, name := range PDPNames(env) {
		longest = max(longest, env.ForPDP(name).PDPTimeout)
	}
	return longest
}

// CheckTimeout is how long a check may take, unless the proxy says otherwise.
func CheckTimeout(env *config.Env) time.Duration { return LongestPDPTimeout(env) + time.Second }

// openPDPs returns those that could be opened, even with an error. They must be closed.
func openPDPs(env *config.Env, logger *slog.Logger, observer *telemetry.Telemetry) (all pdps, problems error) {
	for _, name := range PDPNames(env) {
		own := logger
		if name != "" {
			own = logger.With("pdp", name)
		}
		client, err := newPDP(env.ForPDP(name), own, func(replica, outcome string, took time.Duration) {
			observer.ObservePDP(name, replica, outcome, took)
		})
		if err == nil {
			all = append(all, pdp{name, client, cache.NewWithLogger(client, client, env.CacheSize, own)})
		}
		problems = errors.Join(problems, err)
	}
	return all, problems
}

func (all pdps) forEngine() map[string]engine.PDP {
	byName := map[string]engine.PDP{}
	for _, p := range all {
		byName[p.name] = engine.PDP{Cache: p.cache, Obligations: p.client.Obligations, Prober: p.client}
	}
	return byName
}

func (all pdps) gauges() map[string]telemetry.PDP {
	gauges := map[string]telemetry.PDP{}
	for _, p := range all {
		gauges[p.name] = telemetry.PDP{Cache: p.cache.Stats, Replicas: func() map[string]bool {
			inUse := map[string]bool{}
			for _, replica := range p.client.Replicas() {
				inUse[replica.URL] = replica.State != "down"
			}
			return inUse
		}}
	}
	return gauges
}

// replicaStatus is an item of pdps in /status.
type replicaStatus struct {
	PDP string `json:"pdp,omitempty"`
	pdpclient.Replica
}

func (all pdps) status() (replicas []replicaStatus, cached int) {
	for _, p := range all {
		cached += p.cache.Stats().Entries
		for _, replica := range p.client.Replicas() {
			replicas = append(replicas, replicaStatus{p.name, replica})
		}
	}
	return replicas, cached
}

func (all pdps) close() {
	for _, p := range all {
		p.cache.Close()
		p.client.Close()
	}
}

// caches is all that a purge drops.
type caches struct {
	decisions pdps
	lookups   *lookup.Client
}

// Purge drops the selected decisions, and every reply to a lookup, since any of those may be about the same things.
func (c caches) Purge(selector cache.Selector) int {
	purged := c.lookups.Purge()
	for _, p := range c.decisions {
		purged += p.cache.Purge(selector)
	}
	return purged
}
