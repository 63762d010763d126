package engine_test

import (
	"context"
	"sync/atomic"
	"testing"
	"time"

	"github.com/authzen-pep/authzen-pep/authzen"
	"github.com/authzen-pep/authzen-pep/e2e/rig"
	"github.com/authzen-pep/authzen-pep/internal/engine"
)

// prober counts how often it is asked, and says that its PDP is down.
type prober struct{ asked atomic.Int32 }

func (p *prober) Unavailable(context.Context) bool {
	p.asked.Add(1)
	return true
}

func TestANamedPDPThatHangsIsTheOneThatIsProbed(t *testing.T) {
	billing := newPipeline(t, "rules: [{match: {path: /}}]", engine.Options{})
	billing.pdp.Decide(func(authzen.Request) rig.Decision {
		<-t.Context().Done()
		return rig.Decision{}
	})
	var own, other prober
	p := newPipeline(t, "pdp: billing\nrules: [{match: {path: /}, anonymous: true, on_pdp_error: pass}]",
		engine.Options{PDPs: map[string]engine.PDP{"": {Cache: billing.cache, Prober: &other}, "billing": {Cache: billing.cache, Prober: &own}}})
	rig.Eventually(t, "the outage to be excused", func() bool {
		ctx, cancel := context.WithTimeout(t.Context(), 300*time.Millisecond)
		defer cancel()
		return p.Check(ctx, p.request("GET /", "")).Pass
	})
	if own.asked.Load() == 0 || other.asked.Load() > 0 {
		t.Errorf("the app's PDP was probed %d times, and the default one %d times", own.asked.Load(), other.asked.Load())
	}
}
