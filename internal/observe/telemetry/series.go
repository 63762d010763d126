package telemetry

import (
	"maps"
	"strings"
	"sync"
	"sync/atomic"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/metric"

	"github.com/authzen-pep/authzen-pep/pep"
)

const (
	// maxSeries bounds the series of checks that name a rule. Further ones are
	// counted under otherRule, where they keep their code.
	maxSeries = 2000
	otherRule = "(other)"
)

type labels struct {
	app, rule string
	code      pep.Code
	enforced  bool
}

type series struct {
	count      atomic.Int64
	attributes metric.ObserveOption
}

// checkCounts counts checks with one map lookup and one atomic addition. The
// counts are handed to OpenTelemetry when it collects.
type checkCounts struct {
	mu  sync.Mutex                         // held to add a series
	all atomic.Pointer[map[labels]*series] // replaced, never changed
}

func (c *checkCounts) add(l labels) {
	all := c.load()
	s := all[l]
	if s == nil && len(all) >= maxSeries {
		s = all[l.other()]
	}
	if s == nil {
		s = c.create(l)
	}
	s.count.Add(1)
}

func (c *checkCounts) create(l labels) *series {
	c.mu.Lock()
	defer c.mu.Unlock()
	all := c.load()
	if all[l] == nil && len(all) >= maxSeries {
		l = l.other()
	}
	if s := all[l]; s != nil {
		return s
	}
	s := &series{attributes: metric.WithAttributes(
		attribute.String("app", strings.ToValidUTF8(l.app, "\uFFFD")),
		attribute.String("rule", strings.ToValidUTF8(l.rule, "\uFFFD")),
		attribute.String("code", string(l.code)),
		attribute.Bool("enforced", l.enforced),
	)}
	grown := make(map[labels]*series, len(all)+1)
	maps.Copy(grown, all)
	grown[l] = s
	c.all.Store(&grown)
	return s
}

func (c *checkCounts) load() map[labels]*series {
	if all := c.all.Load(); all != nil {
		return *all
	}
	return nil
}

func (l labels) other() labels {
	l.app, l.rule = otherRule, otherRule
	return l
}
