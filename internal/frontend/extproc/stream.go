package extproc

import (
	"errors"
	"time"

	"google.golang.org/grpc"

	"github.com/authzen-pep/authzen-pep/internal/engine/proxy"
	"github.com/authzen-pep/authzen-pep/internal/frontend"
	"github.com/authzen-pep/authzen-pep/internal/frontend/codec"
	"github.com/authzen-pep/authzen-pep/internal/frontend/exchange"
	"github.com/authzen-pep/authzen-pep/internal/lib/limit"
	"github.com/authzen-pep/authzen-pep/internal/lib/panics"
	"github.com/authzen-pep/authzen-pep/pep"
)

// stream is one request, and the [exchange.Proxy] of its exchange. It holds all
// that a usual one needs, in one allocation.
type stream struct {
	*Server
	exchange.Exchange
	transport grpc.ServerStream
	receiver  codec.Receiver

	// mode is that of the request's body, and absent says that it has none.
	mode   codec.BodyMode
	absent bool
	// messages is nil until the bodies are asked for. A goroutine then receives them,
	// since gRPC has no other way to stop waiting, and claims their memory before they arrive.
	messages chan received
	memory   *limit.Claim

	in, out codec.Message
	headers [20]pep.Header
	reply   [256]byte
}

// serve takes a request from its headers to its end. It returns nil only if the
// proxy has been sent all that it needs.
func (s *stream) serve() error {
	start, timeout := time.Now(), s.proxyTimeout()
	if err := s.receiveHead(timeout); errors.Is(err, codec.ErrStillComing) {
		s.Call.Unreadable = err
	} else if err != nil {
		return exchange.ErrGone
	}
	s.Proxy, s.Context, s.BodyTimeout = s, s.transport.Context(), s.bodyTimeout
	s.Call.Request.Time = time.Now()
	s.Call.Transfer = s.Call.Request.Time.Sub(start)
	if s.Call.Unreadable == nil {
		s.Call.Unreadable = panics.Try(s.logger, "reading a check", s.readHead)
	}
	s.Begin(s.engine)
	s.Budget = frontend.BudgetAfter(s.Call.Transfer, timeout-s.Call.Transfer)
	step := s.Run(s.Check.Run)
	s.Budget, s.Call.Transfer = frontend.Budget(timeout), 0 // The timeout starts anew with each message.
	if err := s.Relay(step); err != nil {
		return err
	}
	return s.AwaitResponse()
}

// receiveHead takes in the first message, unless the budget has no room for it.
func (s *stream) receiveHead(timeout time.Duration) error {
	ctx := s.transport.Context()
	leave, crowded, err := codec.Arrive(ctx, s.engine.Budget())
	if err != nil {
		s.Call.Unreadable = proxy.ErrTooManyArriving
		return nil // The check is answered with a refusal.
	}
	defer leave()
	s.receiver = codec.NewReceiver(ctx, s.transport.RecvMsg)
	if crowded {
		s.receiver.Limit(timeout)
	}
	claim, fits, err := s.receiver.First(ctx, s.engine.Budget())
	if err != nil {
		return err
	}
	s.Call.Memory = claim
	if !fits {
		s.Call.Unreadable = proxy.ErrNoRoom
		return nil
	}
	var data []byte
	if crowded {
		data, err = codec.InTime(&s.receiver, s.receiver.All)
	} else {
		data, err = s.receiver.All()
	}
	s.in.SetBytes(data)
	return err
}
