package engine

import (
	"github.com/authzen-pep/authzen-pep/cache"
	"github.com/authzen-pep/authzen-pep/internal/lib/outage"
)

// PDP is all by which the engine asks one PDP.
type PDP struct {
	Cache *cache.Cache
	// Obligations, unless nil, returns the types of obligation that the PDP advertises.
	Obligations func() []string
	// Prober says whether the PDP fails for everybody. Without one, any failure counts as an outage.
	Prober outage.Prober
}

// pdp returns the PDP of the check's app. One that the engine was not given has no
// cache, so another is never asked in its place.
func (c *Check) pdp() PDP {
	pdp := c.options.PDPs[c.app.PDP]
	if pdp.Obligations == nil {
		pdp.Obligations = func() []string { return nil }
	}
	return pdp
}
