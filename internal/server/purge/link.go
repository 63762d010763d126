package purge

import (
	"context"
	"crypto/rand"
	"fmt"
	"log/slog"
	"math"
	"sync"
	"sync/atomic"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"github.com/valkey-io/valkey-go"

	"github.com/authzen-pep/authzen-pep/cache"
)

// message is a purge on the wire.
type message struct {
	Selector cache.Selector `json:"selector"`
	// From names the sender's link, which has purged already.
	From string `json:"from,omitempty"`
	// Confirm, unless empty, is to be published on the sender's own channel
	// once the purge is done.
	Confirm string `json:"confirm,omitempty"`
}

// A link is one subscription, from when it is confirmed until it is lost.
type link struct {
	id      string
	channel string
	cache   *cache.Cache
	logger  *slog.Logger

	client     valkey.Client // publishes
	subscriber valkey.DedicatedClient
	lost       <-chan error

	waiting sync.Map // of *tally, by message.Confirm
}

// subscribe returns once Valkey has confirmed the subscription.
func subscribe(ctx context.Context, options valkey.ClientOption, c *cache.Cache, logger *slog.Logger) (*link, error) {
	client, err := valkey.NewClient(options)
	if err != nil {
		return nil, err
	}
	// Channels ignore the database's number. Putting it in the name lets it keep
	// deployments apart, as operators expect.
	l := &link{id: rand.Text(), channel: fmt.Sprintf("authzen-pep:%d:purge", options.SelectDB), cache: c, logger: logger, client: client}
	l.subscriber, _ = client.Dedicate() // close disposes of it
	l.lost = l.subscriber.SetPubSubHooks(valkey.PubSubHooks{OnMessage: l.receive})
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	command := l.subscriber.B().Subscribe().Channel(l.channel, l.inbox(l.id)).Build()
	if err := l.subscriber.Do(ctx, command).Error(); err != nil {
		l.close()
		return nil, err
	}
	return l, nil
}

func (l *link) close() {
	l.subscriber.Close()
	l.client.Close()
}

func (l *link) inbox(id string) string { return l.channel + ":" + id }

// receive handles a purge, or the confirmation of one.
func (l *link) receive(received valkey.PubSubMessage) {
	if received.Channel != l.channel {
		waiting, _ := l.waiting.Load(received.Message)
		if t, ok := waiting.(*tally); ok {
			t.add()
		}
		return
	}
	m := decode(received.Message)
	if m.From == l.id {
		return
	}
	l.cache.Purge(m.Selector)
	if m.Confirm == "" {
		return
	}
	ctx, cancel := context.WithTimeout(context.Background(), confirmWithin)
	defer cancel()
	if _, err := l.send(ctx, l.inbox(m.From), m.Confirm); err != nil {
		l.logger.Warn("confirming a purge through Valkey failed", "error", err)
	}
}

// decode reads what it does not understand as a purge of everything, since a
// later version may have sent it.
func decode(text string) message {
	var m message
	if err := json.Unmarshal([]byte(text), &m); err != nil {
		return message{}
	}
	return m
}

// publish returns the number of subscribers that Valkey sent m to.
func (l *link) publish(ctx context.Context, m message) (int64, error) {
	m.From = l.id
	// A selector that is not UTF-8 matches no question, and may be spelled anyhow.
	text, err := json.Marshal(m, jsontext.AllowInvalidUTF8(true))
	if err != nil {
		return 0, err
	}
	return l.send(ctx, l.channel, string(text))
}

func (l *link) send(ctx context.Context, channel, text string) (int64, error) {
	return l.client.Do(ctx, l.client.B().Publish().Channel(channel).Message(text).Build()).AsInt64()
}

// publishAndConfirm returns the number of other replicas that have purged.
// Valkey's own count only says how long to wait: it includes dead connections.
func (l *link) publishAndConfirm(ctx context.Context, selector cache.Selector) (int, error) {
	m, t := message{Selector: selector, Confirm: rand.Text()}, &tally{grew: make(chan struct{}, 1)}
	l.waiting.Store(m.Confirm, t)
	defer l.waiting.Delete(m.Confirm)
	subscribers, err := l.publish(ctx, m)
	if err != nil {
		return 0, err
	}
	ctx, cancel := context.WithTimeout(ctx, confirmWithin)
	defer cancel()
	if l.client.Mode() == valkey.ClientModeCluster {
		subscribers = math.MaxInt64 // a node counts only its own
	}
	return t.wait(ctx, subscribers-1), nil
}

// tally counts the confirmations of one purge.
type tally struct {
	count atomic.Int64
	grew  chan struct{}
}

func (t *tally) add() {
	t.count.Add(1)
	select {
	case t.grew <- struct{}{}:
	default:
	}
}

// wait returns the count when it reaches want, or when ctx is done.
func (t *tally) wait(ctx context.Context, want int64) int {
	for t.count.Load() < want && ctx.Err() == nil {
		select {
		case <-t.grew:
		case <-ctx.Done():
		}
	}
	return int(t.count.Load())
}
