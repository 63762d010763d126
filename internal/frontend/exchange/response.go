package exchange

import (
	"context"
	"errors"
	"slices"

	"github.com/authzen-pep/authzen-pep/internal/engine"
	"github.com/authzen-pep/authzen-pep/internal/frontend/codec"
)

// response is the state of the app's response.
type response struct {
	// filtered says that its body comes this way, like a request's that was fetched.
	filtered bool
	// held counts its bytes that the check keeps.
	held int
	// finished says that no more of it is needed.
	finished bool
}

// Filtered reports whether the check needs the response's body, after [Exchange.Relay].
func (x *Exchange) Filtered() bool { return x.filtered }

// AwaitResponse sees the app's response through, if the verdict changes it.
func (x *Exchange) AwaitResponse() error {
	if verdict := x.Check.Verdict(); !verdict.Pass || len(verdict.Response) == 0 && !x.filtered {
		return nil
	}
	if !x.filtered {
		x.Call.Request.Body = nil // The app may take long.
	}
	for !x.finished {
		part, err := x.receive()
		if err == nil {
			err = x.respond(part)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// respond deals with a part of the app's response.
func (x *Exchange) respond(part codec.Processing) error {
	var out engine.Output
	switch {
	case !x.passed || x.finished:
		return ErrUnexpected
	case part.Kind == codec.ResponseHeaders && !x.filtered:
		out.Head, part.Last = true, true
	case part.Kind == codec.ResponseHeaders:
		out = x.Check.Respond(part.Status, part.Headers, part.Last)
	case x.filtered && (part.Kind == codec.ResponseBody || part.Kind == codec.ResponseTrailers):
		x.within(func(ctx context.Context) { out = x.Check.Filter(ctx, part.Body, part.Last) })
	default:
		return ErrUnexpected
	}
	verdict := x.Check.Verdict()
	if !verdict.Pass {
		return errors.Join(x.Proxy.Refuse(&verdict), ErrRefused)
	}
	if out.Head {
		out.Set = slices.Concat(verdict.Response, out.Set)
	}
	x.finished, x.final = part.Last, out.Final || !x.filtered
	err := x.Proxy.SendResponse(&part, &out)
	x.memory.Shrink(x.held + len(part.Body) - out.Held)
	x.held = out.Held
	return err
}
