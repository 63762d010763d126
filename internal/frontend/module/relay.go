package module

import (
	"errors"
	"time"

	"github.com/authzen-pep/authzen-pep/internal/engine"
	"github.com/authzen-pep/authzen-pep/internal/frontend/codec"
	"github.com/authzen-pep/authzen-pep/internal/frontend/exchange"
	"github.com/authzen-pep/authzen-pep/internal/lib/limit"
	"github.com/authzen-pep/authzen-pep/internal/lib/panics"
	"github.com/authzen-pep/authzen-pep/pep"
)

// relay is the goroutine's side of a stream, and the [exchange.Proxy] of its
// exchange. It reaches Envoy only through tasks that it posts to the worker.
type relay struct {
	*exchange.Exchange
	stream *Stream
	// admit changes the request's headers. It goes with the first piece of the body.
	admit func()
}

// start takes the check on from the step at which its poll has stopped.
func (r *relay) start(step engine.Step) {
	r.Proxy = r
	logger := r.stream.logger
	r.stream.busy.Go(func() {
		err := panics.Try(logger, "answering a request", func() error { return r.serve(step) })
		_ = panics.Catch(logger, "ending a request", func() { r.end(err) })
	})
}

// startAfterBody first lets Envoy hand over what came with the headers. If that is
// all of a small body, the check is polled again, so that a hit needs no goroutine.
func (r *relay) startAfterBody() {
	s := r.stream
	s.unstarted = r
	_ = s.post(func() { // The stream has only just begun.
		step, f := engine.NeedsBody, &s.flows[Request]
		if f.ended && int64(s.host.Buffered(Request)) <= min(limit.Free, r.Check.MaxBody()) {
			f.arrived = s.host.TakeBuffered(Request, nil)
			r.Call.Request.Body, r.Call.Request.BodyState = f.arrived, pep.BodyWhole
			step = r.Run(r.Check.Poll) // A check that has been logged would not ask for its response twice.
		}
		s.unstarted = nil
		if step != engine.Done {
			r.start(step)
			return
		}
		r.Close()
		verdict := r.Check.Verdict()
		if !verdict.Pass {
			s.refuse(&verdict)
			return
		}
		s.admit(&r.Call.Request, &verdict, false)
		s.release(Request, nil, true)
	})
}

func (r *relay) serve(step engine.Step) error {
	if err := r.Relay(step); err != nil || !r.Filtered() {
		return err
	}
	return r.AwaitResponse()
}

func (r *relay) end(err error) {
	defer r.Close()
	s := r.stream
	switch {
	case errors.Is(err, exchange.ErrGone):
		s.mu.Lock()
		cause := s.cause
		s.mu.Unlock()
		if cause != nil {
			r.Check.Abort(cause)
		}
	case err != nil && !errors.Is(err, exchange.ErrRefused):
		if fault := panics.Catch(s.logger, "refusing a request", func() { _ = r.Abort(err, s.logger) }); fault != nil {
			_ = s.post(func() { s.breakOff(fault) }) // A stream that is over needs no refusal.
		}
	}
}

func (r *relay) AskForBodies(memory *limit.Claim) error {
	s := r.stream
	return s.post(func() { s.memory = memory })
}

func (r *relay) Receive(deadline time.Time) (codec.Processing, error) {
	s := r.stream
	if err := s.post(s.want); err != nil {
		return codec.Processing{}, err
	}
	var late <-chan time.Time
	if !deadline.IsZero() {
		late = time.After(time.Until(deadline))
	}
	for {
		select {
		case next := <-s.parts:
			return next.Processing, next.err
		case <-s.gone:
			return codec.Processing{}, exchange.ErrGone
		case <-late:
			// The worker answers, since it may be handing over a piece, which must not be lost.
			_ = s.post(func() { s.hand(part{err: exchange.ErrSlow}) }) // If it is gone, the next turn sees that.
		}
	}
}

func (r *relay) Pass(verdict *pep.Verdict, filtered bool) error {
	s, passed, request := r.stream, *verdict, pep.Request{Headers: r.Call.Request.Headers}
	r.admit = func() { s.admit(&request, &passed, filtered) }
	return nil
}

func (r *relay) SendRequest(piece exchange.Piece) (more bool, _ error) {
	s, admit := r.stream, r.admit
	r.admit = nil
	return !piece.Final, s.post(func() {
		if admit != nil {
			admit()
		}
		s.release(Request, piece.Bytes, piece.Final)
	})
}

func (r *relay) SendResponse(part *codec.Processing, out *engine.Output) error {
	s, sent, last := r.stream, *out, part.Last
	return s.post(func() {
		if sent.Head {
			changeResponse(s.host, sent.Set, sent.Remove)
		}
		if sent.Head || s.flows[Response].admitted {
			s.release(Response, sent.Body, last)
		}
	})
}

func (r *relay) Refuse(verdict *pep.Verdict) error {
	s, refused := r.stream, *verdict
	return s.post(func() { s.refuse(&refused) })
}
