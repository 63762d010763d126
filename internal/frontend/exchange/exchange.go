// Package exchange takes a check through its steps for a proxy that can hand over
// bodies on demand: it fetches the request's body, relays a large upload, and sees
// a filtered response through. ext_proc and the Envoy module share it.
package exchange

import (
	"context"
	"errors"
	"log/slog"
	"net/http"
	"time"

	"github.com/authzen-pep/authzen-pep/internal/engine"
	"github.com/authzen-pep/authzen-pep/internal/engine/proxy"
	"github.com/authzen-pep/authzen-pep/internal/engine/refusal"
	"github.com/authzen-pep/authzen-pep/internal/frontend"
	"github.com/authzen-pep/authzen-pep/internal/frontend/codec"
	"github.com/authzen-pep/authzen-pep/internal/lib/limit"
	"github.com/authzen-pep/authzen-pep/pep"
)

// BodyTimeout is how long a client has for a body that is held, before any is added for its size.
const BodyTimeout = time.Minute

var (
	// ErrGone is behind the error of an exchange that the proxy has ended.
	ErrGone = errors.New("the proxy has ended the stream")
	// ErrRefused ends an exchange whose response has been replaced by a refusal.
	ErrRefused = errors.New("the response was refused")
	// ErrSlow refuses a request whose body is late.
	ErrSlow = &pep.Refusal{Code: pep.BadRequest, Detail: "The request's body did not arrive in time."}
	// ErrUnexpected refuses a request of which the proxy sends a part out of turn.
	ErrUnexpected = proxy.Misconfigured("it sent a part of the exchange that was not asked for; set processing_mode as proxy-config prints it")
)

// Proxy is the other end of an exchange. Once it has been asked for the bodies, the
// app and the client get only the bytes that it is sent.
type Proxy interface {
	// AskForBodies is called once, before Receive. The proxy adds each piece of a body to the claim.
	AskForBodies(memory *limit.Claim) error
	// Receive waits for the next part. It returns [ErrSlow] at the deadline, unless that
	// is zero, and [proxy.ErrNoRoom] if the claim cannot grow, after which it may be called again.
	Receive(deadline time.Time) (codec.Processing, error)
	// Pass lets the request's headers go to the app.
	Pass(verdict *pep.Verdict, filtered bool) error
	// SendRequest follows Pass with some of the body, and reports whether more must come this way.
	SendRequest(piece Piece) (more bool, _ error)
	// SendResponse passes on what the check has made of a part of the response.
	SendResponse(part *codec.Processing, out *engine.Output) error
	// Refuse sends the verdict's reply, or breaks the exchange off if it is too late for that.
	Refuse(verdict *pep.Verdict) error
}

// Piece is a part of the request's body that the app may have.
type Piece struct {
	Bytes []byte
	// Last says that the body ends with it, and Trailers that trailers follow.
	Last, Trailers bool
	// Final says that the rest of the body cannot change the verdict.
	Final bool
}

// Exchange is one request and its response. A front end fills in the exported fields.
// One goroutine at a time may use it.
type Exchange struct {
	Proxy Proxy
	Call  proxy.Call
	Check *engine.Check
	// Context gives the check only its values.
	Context context.Context
	// Budget is how long each run of the check may take.
	Budget      time.Duration
	BodyTimeout time.Duration

	engine *engine.Engine
	body
	response
	// passed says that the request's headers have been sent on to the app.
	passed bool
	// final says that nothing that is still to come can change the verdict.
	final bool
}

// DescribeBody says in the call what can be done with the bodies, by the request's
// headers. Absent says that these end the request.
func (x *Exchange) DescribeBody(absent bool) {
	request := &x.Call.Request
	length, isTunnel := request.Headers.Get("content-length"), request.Headers.Get("upgrade") != "" || request.Method == http.MethodConnect
	x.ended, x.Call.FiltersResponse = absent, !isTunnel
	switch {
	case absent:
		request.BodyState = pep.BodyWhole
	case !isTunnel && !refusal.SpeaksGRPC(request.Headers):
		request.BodyState, x.Call.FetchesBody, x.Call.StreamsBody = pep.BodyUnsent, true, true
	// The rest are streams, whose client may wait for the app before it ends its side.
	case length == "0":
		request.BodyState = pep.BodyWhole
	case length != "":
		request.BodyState = pep.BodyUnsent
	}
}

// Begin starts the check, once the call is filled in. The exchange must then be closed.
func (x *Exchange) Begin(judge *engine.Engine) { x.engine, x.Check = judge, judge.Begin(&x.Call) }

// Run gives one step of the check its time.
func (x *Exchange) Run(work func(context.Context) engine.Step) (step engine.Step) {
	x.within(func(ctx context.Context) { step = work(ctx) })
	return step
}

func (x *Exchange) within(work func(context.Context)) {
	frontend.Within(x.Context, time.Now().Add(x.Budget), work)
}

// Relay takes the request from the step at which its check stands to its end. It
// returns nil only if the proxy has been sent a refusal, or all that it needs of the request.
func (x *Exchange) Relay(step engine.Step) (err error) {
	if step == engine.MustWait {
		step = x.Run(x.Check.Run)
	}
	if x.needsPlace(step) {
		bodies, owner := x.engine.Budget().Bodies, x.Check.Owner()
		if err := bodies.Take(owner, 1); err != nil {
			x.Check.Fail(proxy.ErrTooManyArriving)
			return x.relay(nil, engine.Done)
		}
		defer bodies.Return(owner, 1)
	}
	var held []byte
	if step == engine.NeedsBody {
		if held, step, err = x.fetchBody(); err != nil {
			return err
		}
	}
	x.filtered = step == engine.NeedsResponse
	if x.filtered {
		if err := x.askForBodies(); err != nil {
			return err
		}
	}
	return x.relay(held, step)
}

// needsPlace reports whether the request's body is to come this way, while the check can still refuse it.
func (x *Exchange) needsPlace(step engine.Step) bool {
	return step == engine.NeedsBody || step == engine.InspectsBody || step == engine.NeedsResponse && !x.ended && !x.Check.Logged()
}

// Abort refuses the request for a fault on our side.
func (x *Exchange) Abort(cause error, logger *slog.Logger) error {
	x.Check.Abort(cause)
	verdict := x.Check.Verdict()
	if verdict.Pass { // The check has been logged, and the fault came in passing a body on.
		verdict = x.Call.Refuse(proxy.VerdictOf(cause, verdict.RequestID))
		logger.Warn("a request that had passed was broken off", "request_id", verdict.RequestID, "error", cause)
	}
	return x.Proxy.Refuse(&verdict)
}

// Close gives back the memory, and logs a check whose caller has left.
func (x *Exchange) Close() {
	x.Call.Memory.Release()
	x.memory.Release()
	if x.Check != nil {
		x.Check.Close()
	}
}
