package module

import (
	"errors"

	"github.com/authzen-pep/authzen-pep/internal/engine/proxy"
	"github.com/authzen-pep/authzen-pep/internal/frontend/codec"
	"github.com/authzen-pep/authzen-pep/pep"
)

const (
	// mostAhead is how much of an upload may wait here before the client is slowed down.
	mostAhead = 1 << 20
	// reserve is how many released bytes of an upload stay in Envoy's buffer, for [Stream.throttle].
	reserve = 2
	// mostUnclaimed is how much may arrive while the budget has no room for it.
	mostUnclaimed = 8 << 20
)

// mostDelayed is how much of a body may gather behind a piece that is released, before they must go.
var mostDelayed = [...]int{Request: 2 * mostAhead, Response: 4 << 20}

var errBuffered = &pep.Refusal{
	Code: pep.Misconfigured, Detail: "The proxy cannot pass this body on in pieces.",
	Cause: errors.New("a retry policy or a later filter buffers it; take that off the route, or use --filter ext_proc"),
}

// flow is the worker's state of one side's body.
//
// Until the headers go on, the body waits in Envoy's buffer, which slows its sender
// down. From then on a later filter could send that buffer's contents, so each
// piece is taken out as it arrives, and only bytes that are released go back in.
type flow struct {
	// stopped says that [Host.Continue] would have an effect.
	stopped bool
	// ended says that all of the body has arrived.
	ended bool
	// admitted says that the headers may go on, and begun that they have.
	admitted, begun bool
	// final says that all the rest is released too, and open that Envoy sends it on by itself.
	final, open bool

	// arrived has yet to be given to the goroutine, and released to Envoy.
	arrived, released []byte
	// unclaimed counts the bytes that the budget had no room for, and warned says that the goroutine knows.
	unclaimed int
	warned    bool
	// Of the released bytes, claimed are in the budget, and delayed came after the first piece.
	claimed, delayed int
	// parked counts the released bytes that are in Envoy's buffer.
	parked int
	// limit is that buffer's own limit while the flow is throttled.
	limit     uint64
	throttled bool
}

// stop notes a part that Envoy is about to hold. Envoy buffers it only once the
// event has returned, so it is dealt with in a task.
func (s *Stream) stop(side Side, last bool) (pass bool) {
	f := &s.flows[side]
	f.stopped, f.ended = true, last
	if s.wanted || f.admitted {
		_ = s.post(s.advance) // A stream that is over needs nothing.
	}
	return false
}

// take moves bytes out of Envoy, and claims their memory.
func (s *Stream) take(side Side, from func(Side, []byte) []byte) {
	f := &s.flows[side]
	before := len(f.arrived)
	f.arrived = from(side, f.arrived)
	if size := len(f.arrived) - before; f.final || s.memory.Grow(size+f.unclaimed) == nil {
		f.unclaimed = 0
	} else if f.unclaimed += size; f.unclaimed > mostUnclaimed && f.begun {
		s.breakOff(proxy.ErrNoRoom)
	}
}

// throttle stops or resumes the reading of an upload. Envoy has no call for that, but
// does it while its buffer holds more than the limit, as the parked bytes then are.
func (s *Stream) throttle() {
	f := &s.flows[Request]
	waiting := len(f.arrived)
	if f.stopped { // Otherwise the released bytes can go only once more have been read.
		waiting += len(f.released)
	}
	switch behind := f.parked > 0 && waiting > mostAhead; {
	case s.over || behind == f.throttled:
	case behind:
		f.throttled, f.limit = true, s.host.SetBufferLimit(reserve-1)
	default:
		f.throttled = false
		s.host.SetBufferLimit(f.limit)
	}
}

// want notes that the goroutine waits for a part.
func (s *Stream) want() {
	s.wanted = true
	s.advance()
}

// advance gives the goroutine the part that it waits for, and sends on what is released.
func (s *Stream) advance() {
	side := Request
	if s.flows[Request].final {
		side = Response
	}
	// The end of an upload has its check logged, so the check must first learn that it cannot go on.
	if s.wanted && side == Request && s.flows[Request].ended && s.isBufferedLater(Request) {
		s.breakOff(errBuffered)
		return
	}
	if s.wanted {
		if next, found := s.nextPart(side); found {
			s.hand(next)
		}
	}
	s.flush(Request)
	s.flush(Response)
	s.throttle()
}

func (s *Stream) hand(next part) {
	if s.wanted {
		s.wanted = false
		s.parts <- next
	}
}

func (s *Stream) nextPart(side Side) (_ part, found bool) {
	f, kind := &s.flows[side], codec.RequestBody
	if side == Response {
		if head := s.head; head != nil {
			s.head = nil
			return part{Processing: *head}, true
		}
		kind = codec.ResponseBody
	}
	if !f.begun && f.stopped {
		s.take(side, s.host.TakeBuffered)
	}
	if f.unclaimed > 0 && !f.warned {
		f.warned = true
		return part{err: proxy.ErrNoRoom}, true
	}
	next := part{Processing: codec.Processing{Kind: kind, Body: f.arrived, Last: f.ended}}
	f.arrived, f.unclaimed, f.warned = nil, 0, false
	return next, len(next.Body) > 0 || next.Last
}

// release takes bytes that may go on, with the headers if those have not gone.
func (s *Stream) release(side Side, piece []byte, final bool) {
	f := &s.flows[side]
	if len(f.released) == 0 {
		f.released = piece[:len(piece):len(piece)]
	} else {
		f.released, f.delayed = append(f.released, piece...), f.delayed+len(piece)
	}
	if !final { // The goroutine gives back its own claim for the piece, which may now wait here.
		if err := s.memory.Grow(len(piece)); err == nil {
			f.claimed += len(piece)
		}
	}
	f.admitted, f.final = true, final
	s.flush(side)
}

// mayFlush reports whether Envoy can be told to continue now.
func (s *Stream) mayFlush(side Side) bool {
	f := &s.flows[side]
	switch {
	case s.over || !f.admitted || !f.stopped || f.open:
		return false
	case f.final:
		return true
	case f.ended: // Envoy would end the body with what has been released so far.
		return false
	}
	// Envoy continues once for each stop, and the sender may now be waiting. Bytes that are
	// still to be checked must therefore go together with those before them.
	caughtUp := s.wanted && len(f.arrived) == 0
	cannotWait := f.delayed > mostDelayed[side] || len(f.released) > f.claimed+reserve
	return caughtUp && (!f.begun || len(f.released) > 0) || cannotWait
}

// isBufferedLater reports whether Envoy keeps bytes that have gone on. It would send them a second time.
func (s *Stream) isBufferedLater(side Side) bool {
	return s.flows[side].begun && s.host.Buffered(side) > s.flows[side].parked
}

func (s *Stream) flush(side Side) {
	f := &s.flows[side]
	if !s.mayFlush(side) {
		return
	}
	if s.isBufferedLater(side) {
		s.breakOff(errBuffered)
		return
	}
	// A body that nobody has read stays where it is.
	if !f.begun && (!f.final || len(f.released)+len(f.arrived) > 0) {
		s.take(side, s.host.TakeBuffered)
	}
	f.parked = 0
	s.throttle()
	var rest []byte
	if cut := len(f.released) - reserve; side == Request && !f.final && cut > 0 {
		f.released, rest = f.released[:cut], f.released[cut:]
	}
	s.host.Buffer(side, f.released)
	if f.final {
		s.host.Buffer(side, f.arrived)
		f.arrived = nil
	}
	s.memory.Shrink(f.claimed)
	f.released, f.claimed, f.delayed = nil, 0, 0
	f.stopped, f.begun, f.open = false, true, f.final
	if f.open && (side == Response || !s.filtered && len(s.response) == 0) {
		s.finish()
	}
	s.host.Continue(side)
	switch {
	case s.over || rest == nil:
	case s.host.Buffered(side) > 0: // A later filter keeps bytes there, and a lower limit would end the request.
		f.released = rest
	default:
		s.host.Buffer(side, rest)
		f.parked = len(rest)
		s.throttle()
	}
}
