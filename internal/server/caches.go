package server

import (
	"github.com/authzen-pep/authzen-pep/cache"
	"github.com/authzen-pep/authzen-pep/internal/engine/lookup"
)

// caches is all that a purge drops.
type caches struct {
	decisions pdps
	lookups   *lookup.Client
}

// Purge drops the selected decisions, and every reply to a lookup, since any of those may be about the same things.
func (c caches) Purge(selector cache.Selector) int {
	return c.lookups.Purge() + c.decisions.Purge(selector)
}
