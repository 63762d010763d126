package purge

import (
	"context"

	"github.com/valkey-io/valkey-go"
)

// Conn lends the connection to Valkey to other work that replicas share. It fails once its subscription has ended.
type Conn struct {
	valkey.CommandClient
	subscription *subscription
}

// Conn returns the current connection. If there is none it waits for the next attempt.
func (p *Purger) Conn(ctx context.Context) (Conn, error) {
	s, err := p.awaitSubscription(ctx)
	if err != nil {
		return Conn{}, err
	}
	return Conn{s.client, s}, nil
}

// Key returns the whole name of a key of this deployment.
func (c Conn) Key(name string) string { return c.subscription.prefix + name }

// Notify sends a notice to the other replicas, and returns the number that have dealt with it.
func (c Conn) Notify(ctx context.Context, notice string) (int, error) {
	return c.subscription.publishAndConfirm(ctx, message{Notice: &notice})
}

// OnNotice sets the function that gets other replicas' notices, which must not block.
// It gets an empty one at each new subscription, since some may have been missed.
func (p *Purger) OnNotice(receive func(notice string)) { p.onNotice.Store(&receive) }

func (p *Purger) notice(text string) {
	if receive := p.onNotice.Load(); receive != nil {
		(*receive)(text)
	}
}

// carryOut does what another replica's message asks for.
func (p *Purger) carryOut(m message) {
	if m.Notice != nil {
		p.notice(*m.Notice)
		return
	}
	p.cache.Purge(m.Selector)
	p.repeat(m.Selector, m.lasts(), false)
}
