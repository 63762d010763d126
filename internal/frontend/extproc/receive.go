package extproc

import (
	"context"
	"time"

	"github.com/authzen-pep/authzen-pep/internal/engine/proxy"
	"github.com/authzen-pep/authzen-pep/internal/frontend/codec"
	"github.com/authzen-pep/authzen-pep/internal/frontend/exchange"
	"github.com/authzen-pep/authzen-pep/internal/lib/limit"
	"github.com/authzen-pep/authzen-pep/internal/lib/panics"
	"github.com/authzen-pep/authzen-pep/pep"
)

var errStopping = &pep.Refusal{Code: pep.Overloaded, Detail: "The authorization service is shutting down."}

// received is a message, or why there is no room for the next one.
type received struct {
	data []byte
	err  error
}

// AskForBodies changes the request's mode even if only the response is wanted. Envoy
// fails the request if it will not change modes, but would ignore a request for the response alone.
func (s *stream) AskForBodies(memory *limit.Claim) error {
	s.memory, s.messages = memory, make(chan received)
	go func() {
		defer close(s.messages)
		_ = panics.Catch(s.logger, "receiving a body", s.receiveAll)
	}()
	if s.mode == codec.FullDuplex {
		return nil
	}
	s.mode = codec.FullDuplex
	return s.send(codec.AppendBodyRequest(nil))
}

// receiveAll hands over the stream's messages until it ends. It reports a message for
// which there is no room before reading it. If the request goes on all the same, as
// in shadow mode, it waits a while for room.
func (s *stream) receiveAll() {
	ctx := s.transport.Context()
	handOver := func(message received) bool {
		select {
		case s.messages <- message:
			return true
		case <-ctx.Done():
			return false
		}
	}
	for {
		size, err := s.receiver.Next()
		if err != nil {
			return
		}
		if s.memory.Grow(size) != nil && (!handOver(received{err: proxy.ErrNoRoom}) || !awaitRoom(ctx, s.memory, size)) {
			return
		}
		data, err := s.receiver.All()
		if err != nil || !handOver(received{data: data}) {
			return
		}
	}
}

// awaitRoom reports whether the stream is still there. It goes on without room in
// the end, since a request that has passed must not fail for the lack of it.
func awaitRoom(ctx context.Context, memory *limit.Claim, size int) bool {
	const pause, tries = 20 * time.Millisecond, 500
	for range tries {
		select {
		case <-ctx.Done():
			return false
		case <-time.After(pause):
		}
		if memory.Grow(size) == nil {
			break
		}
	}
	return true
}

// Receive waits for a message after the first.
func (s *stream) Receive(deadline time.Time) (codec.Processing, error) {
	data, err := s.receiveBytes(deadline)
	if err != nil {
		return codec.Processing{}, err
	}
	message, ok := codec.ReadProcessing(data, nil)
	if !ok {
		return message, errMalformed
	}
	s.memory.Shrink(len(data) - len(message.Body))
	return message, nil
}

func (s *stream) receiveBytes(deadline time.Time) ([]byte, error) {
	if s.messages == nil {
		if s.transport.RecvMsg(&s.in) != nil {
			return nil, exchange.ErrGone
		}
		return s.in.Bytes(), nil
	}
	var late <-chan time.Time
	if !deadline.IsZero() {
		late = time.After(time.Until(deadline))
	}
	select {
	case message, open := <-s.messages:
		if !open {
			return nil, exchange.ErrGone
		}
		return message.data, message.err
	case <-late:
		return nil, exchange.ErrSlow
	case <-s.stopping:
		return nil, errStopping
	}
}
