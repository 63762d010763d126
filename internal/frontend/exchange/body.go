package exchange

import (
	"context"
	"errors"
	"strconv"
	"time"

	"github.com/authzen-pep/authzen-pep/internal/engine"
	"github.com/authzen-pep/authzen-pep/internal/engine/proxy"
	"github.com/authzen-pep/authzen-pep/internal/frontend/codec"
	"github.com/authzen-pep/authzen-pep/internal/lib/limit"
	"github.com/authzen-pep/authzen-pep/pep"
)

// leastRate is how many bytes of a body that is held earn its client one more second.
const leastRate = 8 << 10

// body is the state of a request's body.
type body struct {
	// ended says that all of it has come, and trailers that trailers came after it.
	ended, trailers bool
	// memory holds each piece from when it arrives until it has been sent on. It is
	// nil until the bodies are asked for.
	memory *limit.Claim
	// kept counts the bytes that stay in memory after that, as the check has a copy of them.
	kept int
	// deadline holds until the request's headers are passed on.
	deadline time.Time
}

// cannotHave reports whether err leaves a check without its body, in an exchange that can go on.
func cannotHave(err error) bool { return errors.Is(err, ErrSlow) || errors.Is(err, proxy.ErrNoRoom) }

// fetchBody gives the check the body, or tells it that the body is too large, and
// runs it again. It returns all that has come.
func (x *Exchange) fetchBody() (held []byte, _ engine.Step, _ error) {
	request, most := &x.Call.Request, x.Check.MaxBody()
	stated, _ := strconv.ParseInt(request.Headers.Get("content-length"), 10, 64)
	for stated <= most && int64(len(held)) <= most && !x.ended {
		piece, err := x.nextPiece()
		if cannotHave(err) {
			x.Check.Fail(err)
			return held, engine.Done, nil
		}
		if err != nil {
			return nil, engine.Done, err
		}
		if held == nil {
			held = piece
		} else {
			held = append(held, piece...)
		}
	}
	request.Body, request.BodyState = held, pep.BodyWhole
	if !x.ended || int64(len(held)) > most { // The last piece may reach far past the limit.
		request.Body, request.BodyState = held[:min(int64(len(held)), most+1)], pep.BodyCut
	}
	return held, x.Run(x.Check.Run), nil
}

// relay carries out the verdict. If the body comes this way, it sends that on too,
// starting with what is held.
func (x *Exchange) relay(piece []byte, step engine.Step) (err error) {
	for {
		if step == engine.InspectsBody {
			step = x.Run(func(ctx context.Context) (next engine.Step) {
				piece, next = x.Check.Inspect(ctx, piece, x.ended)
				return next
			})
		}
		verdict := x.Check.Verdict()
		x.final = step != engine.InspectsBody
		if !verdict.Pass {
			return x.Proxy.Refuse(&verdict)
		}
		// The app hears nothing of an upload until it can have some of it.
		if x.final || len(piece) > 0 {
			if more, err := x.send(&verdict, piece); err != nil || !more {
				return err
			}
		}
		piece, err = x.nextPiece()
		if cannotHave(err) {
			piece, step = x.Check.Fail(err), engine.Done
		} else if err != nil {
			return err
		}
	}
}

// send passes a piece on, after the request's headers if they have not gone yet. It gives
// back the piece's memory, unless the check keeps a copy.
func (x *Exchange) send(verdict *pep.Verdict, piece []byte) (more bool, err error) {
	if !x.passed {
		x.passed = true
		if err := x.Proxy.Pass(verdict, x.filtered); err != nil {
			return false, err
		}
	}
	more, err = x.Proxy.SendRequest(Piece{Bytes: piece, Last: x.ended, Trailers: x.trailers, Final: x.final})
	claimed := x.kept + len(piece)
	x.kept = min(x.Check.Kept(), claimed)
	x.memory.Shrink(claimed - x.kept)
	return more, err
}

// nextPiece waits for more of the body. It first asks for the body, if need be.
func (x *Exchange) nextPiece() ([]byte, error) {
	if err := x.askForBodies(); err != nil {
		return nil, err
	}
	for {
		part, err := x.receive()
		switch {
		case err != nil:
			return nil, err
		case part.Kind == codec.RequestBody || part.Kind == codec.RequestTrailers:
			x.ended, x.trailers = part.Last, part.Kind == codec.RequestTrailers
			x.deadline = x.deadline.Add(time.Duration(len(part.Body)) * time.Second / leastRate)
			return part.Body, nil
		}
		// The app has answered before it has all of the request.
		if err := x.respond(part); err != nil {
			return nil, err
		}
	}
}

func (x *Exchange) askForBodies() error {
	if x.memory != nil {
		return nil
	}
	x.memory = x.engine.Budget().Claim(x.Check.Owner())
	x.Call.BodyMemory, x.deadline = x.memory, time.Now().Add(x.BodyTimeout)
	return x.Proxy.AskForBodies(x.memory)
}

func (x *Exchange) receive() (codec.Processing, error) {
	deadline := x.deadline
	if x.passed { // The app now sets the pace, and has its own timeouts.
		deadline = time.Time{}
	}
	for {
		// A request that has passed for good must not fail for the lack of room.
		if part, err := x.Proxy.Receive(deadline); !x.final || !errors.Is(err, proxy.ErrNoRoom) {
			return part, err
		}
	}
}
