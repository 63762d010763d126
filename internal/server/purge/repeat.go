package purge

import (
	"context"
	"slices"
	"time"

	"github.com/authzen-pep/authzen-pep/cache"
)

const (
	// MaxDuration is the longest that a purge may go on.
	MaxDuration = 5 * time.Minute
	// repeatInterval is how often it is then repeated.
	repeatInterval = 250 * time.Millisecond
	// maxRepeated bounds the purges that go on at once. Past it, one of everything takes their place.
	maxRepeated = 64
)

// repeated is a purge that goes on.
type repeated struct {
	selector cache.Selector
	until    time.Time
	// own says that it began here. Each round is then published too, for replicas that have subscribed since.
	own bool
}

func (p *Purger) repeat(selector cache.Selector, lasts time.Duration, own bool) {
	if lasts <= 0 {
		return
	}
	next := repeated{selector, time.Now().Add(min(lasts, MaxDuration)), own}
	p.mu.Lock()
	defer p.mu.Unlock()
	if len(p.repeated) >= maxRepeated {
		for _, r := range p.repeated {
			if r.until.After(next.until) {
				next.until = r.until
			}
			next.own = next.own || r.own
		}
		p.repeated, next.selector = nil, cache.Selector{}
	}
	p.repeated = append(p.repeated, next)
}

// keepRepeating runs until ctx ends. The last round of each purge comes after its time is up.
func (p *Purger) keepRepeating(ctx context.Context) {
	for tick := time.Tick(repeatInterval); ; {
		select {
		case <-ctx.Done():
			return
		case <-tick:
		}
		p.mu.Lock()
		round := slices.Clone(p.repeated)
		p.repeated = slices.DeleteFunc(p.repeated, func(r repeated) bool { return time.Now().After(r.until) })
		p.mu.Unlock()
		for _, r := range round {
			if r.own {
				p.PurgeSoon(r.selector)
			} else {
				p.cache.Purge(r.selector)
			}
		}
	}
}
