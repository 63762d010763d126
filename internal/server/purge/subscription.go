package purge

import (
	"context"
	"crypto/rand"
	"fmt"
	"log/slog"
	"math"
	"sync"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"github.com/valkey-io/valkey-go"

	"github.com/authzen-pep/authzen-pep/cache"
	"github.com/authzen-pep/authzen-pep/internal/lib/panics"
)

// message is a purge or a notice on the wire.
type message struct {
	Selector cache.Selector `json:"selector"`
	// Millis is how long the purge goes on.
	Millis int64 `json:"for_ms,omitzero"`
	// Notice, unless nil, stands in place of a purge.
	Notice *string `json:"notice,omitzero"`
	// From names the sender's subscription, which has purged already.
	From string `json:"from,omitempty"`
	// Confirm, unless empty, is to be published on the sender's own channel
	// once the purge is done.
	Confirm string `json:"confirm,omitempty"`
}

func (m message) lasts() time.Duration { return time.Duration(m.Millis) * time.Millisecond }

// A subscription lasts from when Valkey confirms it until its connection is lost.
type subscription struct {
	id       string
	prefix   string
	channel  string
	carryOut func(message)
	logger   *slog.Logger

	client     valkey.Client // publishes
	subscriber valkey.DedicatedClient
	lost       <-chan error
	panicked   chan error // gets an error if a message could not be handled

	waiting sync.Map // a chan struct{} for the confirmations, by message.Confirm
}

// subscribe returns once Valkey has confirmed the subscription.
func subscribe(ctx context.Context, options valkey.ClientOption, carryOut func(message), logger *slog.Logger) (*subscription, error) {
	client, err := newClient(options)
	if err != nil {
		return nil, err
	}
	// Channels ignore the database's number. Putting it in the name lets it keep
	// deployments apart, as operators expect.
	prefix := fmt.Sprintf("authzen-pep:%d:", options.SelectDB)
	s := &subscription{id: rand.Text(), prefix: prefix, channel: prefix + "purge", carryOut: carryOut, logger: logger, client: client, panicked: make(chan error, 1)}
	s.subscriber, _ = client.Dedicate() // close disposes of it
	s.lost = s.subscriber.SetPubSubHooks(valkey.PubSubHooks{OnMessage: s.receive})
	ctx, cancel := context.WithTimeout(ctx, valkeyTimeout)
	defer cancel()
	command := s.subscriber.B().Subscribe().Channel(s.channel, s.noticeChannel(), s.replyChannel(s.id)).Build()
	if err := s.subscriber.Do(ctx, command).Error(); err != nil {
		s.close()
		return nil, err
	}
	return s, nil
}

func (s *subscription) close() {
	s.subscriber.Close()
	s.client.Close()
}

func (s *subscription) replyChannel(id string) string { return s.channel + ":" + id }

// noticeChannel is apart, since a release that knows no notices would take one for a purge of everything.
func (s *subscription) noticeChannel() string { return s.channel + ":notices" }

// receive runs on a goroutine of the client. A panic may have lost a purge, so it
// ends the subscription. The next one starts by emptying the cache.
func (s *subscription) receive(received valkey.PubSubMessage) {
	if err := panics.Catch(s.logger, "receiving a purge", func() { s.handle(received) }); err != nil {
		select {
		case s.panicked <- err:
		default:
		}
	}
}

// handle carries out a message, or counts the confirmation of one.
func (s *subscription) handle(received valkey.PubSubMessage) {
	if received.Channel != s.channel && received.Channel != s.noticeChannel() {
		waiting, _ := s.waiting.Load(received.Message)
		if confirmations, ok := waiting.(chan struct{}); ok {
			confirmations <- struct{}{}
		}
		return
	}
	m := decode(received.Message)
	if m.From == s.id {
		return
	}
	s.carryOut(m)
	if m.Confirm == "" {
		return
	}
	ctx, cancel := context.WithTimeout(context.Background(), confirmTimeout)
	defer cancel()
	if _, err := s.send(ctx, s.replyChannel(m.From), m.Confirm); err != nil {
		s.logger.Warn("confirming a purge through Valkey failed", "error", err)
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
func (s *subscription) publish(ctx context.Context, m message) (int64, error) {
	m.From = s.id
	// A selector that is not UTF-8 matches no question, so replacing its bad bytes loses nothing.
	text, err := json.Marshal(m, jsontext.AllowInvalidUTF8(true))
	if err != nil {
		return 0, err
	}
	if m.Notice != nil {
		return s.send(ctx, s.noticeChannel(), string(text))
	}
	return s.send(ctx, s.channel, string(text))
}

func (s *subscription) send(ctx context.Context, channel, text string) (int64, error) {
	return s.client.Do(ctx, s.client.B().Publish().Channel(channel).Message(text).Build()).AsInt64()
}

// publishAndConfirm returns the number of other replicas that have carried out m.
// Valkey's count of subscribers includes dead connections, so it serves only to
// end the wait early.
func (s *subscription) publishAndConfirm(ctx context.Context, m message) (int, error) {
	m.Confirm = rand.Text()
	// Sending must never block, and a buffer of empty values takes no memory.
	confirmations := make(chan struct{}, math.MaxInt32)
	s.waiting.Store(m.Confirm, confirmations)
	defer s.waiting.Delete(m.Confirm)
	subscribers, err := s.publish(ctx, m)
	if err != nil {
		return 0, err
	}
	ctx, cancel := context.WithTimeout(ctx, confirmTimeout)
	defer cancel()
	if s.client.Mode() == valkey.ClientModeCluster {
		subscribers = math.MaxInt64 // a node counts only its own
	}
	confirmed := 0
	for int64(confirmed) < subscribers-1 && ctx.Err() == nil {
		select {
		case <-confirmations:
			confirmed++
		case <-ctx.Done():
		}
	}
	return confirmed + len(confirmations), nil
}
