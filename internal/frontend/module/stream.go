package module

import (
	"strconv"
	"sync"

	"github.com/authzen-pep/authzen-pep/internal/engine"
	"github.com/authzen-pep/authzen-pep/internal/engine/proxy"
	"github.com/authzen-pep/authzen-pep/internal/frontend/codec"
	"github.com/authzen-pep/authzen-pep/internal/frontend/exchange"
	"github.com/authzen-pep/authzen-pep/internal/lib/limit"
	"github.com/authzen-pep/authzen-pep/internal/lib/panics"
	"github.com/authzen-pep/authzen-pep/pep"
)

// Stream is a request that is not settled by its headers alone, or whose response
// changes. Its exported methods are Envoy's events. Those with a result report
// whether the part may go on at once.
type Stream struct {
	*Module
	mailbox

	// Only the worker uses these fields.
	host  Host
	flows [2]flow
	// sent holds the request's headers, which choose the form of a refusal.
	sent pep.Headers
	// response holds the verdict's headers for a response that is not filtered.
	response pep.Headers
	// requestID is empty until the request has passed.
	requestID string
	// filtered says that the goroutine must see the response.
	filtered bool
	// head is that response's head, until the goroutine has it.
	head *codec.Processing
	// wanted says that the goroutine waits for a part.
	wanted bool
	memory *limit.Claim
	// unstarted is the relay until it has a goroutine, which then closes its exchange.
	unstarted *relay
	// over says that the stream has been refused or destroyed, so that nothing more may pass.
	over bool
}

// mailbox is what the worker and the goroutine share.
type mailbox struct {
	// parts has room for the one part that the goroutine has asked for.
	parts chan part
	// gone is closed when the stream is over.
	gone chan struct{}

	mu sync.Mutex // It guards the fields below, and is never held while a task runs.
	// scheduler is nil once the stream is over.
	scheduler Scheduler
	tasks     []func()
	// cause is why the worker ended the stream itself, if it did.
	cause error
}

type part struct {
	codec.Processing
	err error
}

func (m *Module) newStream(host Host, x *exchange.Exchange, last bool) *relay {
	s := &Stream{Module: m, host: host, sent: x.Call.Request.Headers}
	s.parts, s.gone, s.scheduler = make(chan part, 1), make(chan struct{}), host.NewScheduler()
	s.flows[Request] = flow{stopped: true, ended: last}
	host.Follow(s)
	return &relay{stream: s, Exchange: x}
}

// post has the worker run a task, after those that were posted before. Any goroutine may call it.
func (s *Stream) post(task func()) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.scheduler == nil {
		return exchange.ErrGone
	}
	if s.tasks = append(s.tasks, task); len(s.tasks) == 1 {
		s.scheduler.Wake()
	}
	return nil
}

// Scheduled runs the tasks that have been posted.
func (s *Stream) Scheduled() {
	s.mu.Lock()
	tasks := s.tasks
	s.tasks = nil
	s.mu.Unlock()
	for _, task := range tasks {
		s.guard(func() bool {
			task()
			return false
		})
	}
}

// guard runs the work of an event, unless the stream is over. A panic ends the stream.
func (s *Stream) guard(work func() bool) (pass bool) {
	if s.over {
		return false
	}
	if err := panics.Catch(s.logger, "relaying a request", func() { pass = work() }); err != nil {
		_ = panics.Catch(s.logger, "refusing a request", func() { s.breakOff(err) })
	}
	return pass
}

// Body announces a piece of a body.
func (s *Stream) Body(side Side, last bool) bool {
	return s.guard(func() bool {
		f := &s.flows[side]
		if f.open || side == Response && !s.filtered {
			return true
		}
		if f.begun {
			s.take(side, s.host.TakeArrived)
			s.throttle()
		}
		return s.stop(side, last)
	})
}

// Trailers announces the trailers that end a body.
func (s *Stream) Trailers(side Side) bool {
	return s.guard(func() bool {
		if s.flows[side].open || side == Response && !s.filtered {
			return true
		}
		return s.stop(side, true)
	})
}

// ResponseHeaders announces the head of the app's response, or of one that Envoy has made.
func (s *Stream) ResponseHeaders(last bool) bool {
	return s.guard(func() bool {
		if !s.filtered {
			changeResponse(s.host, s.response, nil)
			if s.flows[Request].open {
				s.finish()
			}
			return true
		}
		s.head = &codec.Processing{Kind: codec.ResponseHeaders, Last: last}
		for _, header := range s.host.Headers(Response, nil) {
			if header.Name == ":status" {
				s.head.Status, _ = strconv.Atoi(header.Value) // Envoy has checked it.
			} else {
				s.head.Headers = append(s.head.Headers, header)
			}
		}
		return s.stop(Response, last)
	})
}

// Destroy says that the stream has ended, in any way.
func (s *Stream) Destroy() { s.end(nil) }

func (s *Stream) admit(request *pep.Request, verdict *pep.Verdict, filtered bool) {
	s.filtered, s.response, s.requestID = filtered, verdict.Response, verdict.RequestID
	admit(s.host, request, verdict)
}

func (s *Stream) refuse(verdict *pep.Verdict) {
	s.end(nil)
	refuse(s.host, s.sent, verdict)
}

// finish lets go of a stream whose rest needs no attention.
func (s *Stream) finish() {
	s.end(nil)
	s.host.Follow(nil)
}

// end wakes the goroutine, and makes sure that it never reaches Envoy again.
func (s *Stream) end(cause error) {
	s.over = true
	if r := s.unstarted; r != nil {
		s.unstarted = nil
		defer r.start(engine.NeedsBody) // It finds the stream gone, and logs the check.
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.scheduler != nil {
		s.scheduler.Close()
		s.scheduler, s.tasks, s.cause = nil, nil, cause
		close(s.gone)
	}
}

// breakOff refuses the request for a cause that the worker has met. The goroutine logs it.
func (s *Stream) breakOff(cause error) {
	s.end(cause)
	s.logger.Warn("a request was broken off", "request_id", s.requestID, "error", cause)
	call := proxy.Call{Request: pep.Request{Headers: s.sent}} // Envoy tells a gRPC client OK unless the reply has a grpc-status.
	s.host.Reply(call.Refuse(proxy.VerdictOf(cause, s.requestID)).Reply)
}
