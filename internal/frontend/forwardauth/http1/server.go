package http1

import (
	"bufio"
	"context"
	"crypto/tls"
	"errors"
	"io"
	"log/slog"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/authzen-pep/authzen-pep/internal/lib/limit"
	"github.com/authzen-pep/authzen-pep/internal/lib/panics"
	"github.com/authzen-pep/authzen-pep/pep"
)

const (
	// transferTimeout bounds a handshake, a request once begun, and a reply.
	transferTimeout = 30 * time.Second
	// idleTimeout is longer than Envoy's hour, so that the proxy closes first.
	// A check that it sent just as we closed would fail.
	idleTimeout = 65 * time.Minute
	// maxAge spreads connections over new replicas.
	maxAge = 5 * time.Minute
	// linger is the time given to bytes that are already on their way.
	linger = 200 * time.Millisecond

	// These count open connections for each place of the budget. Past mostKept, each reply closes
	// its connection, since a proxy would keep all those of a burst for an hour.
	mostKept = 1
	// Past mostSkipping, a body without room is refused unread. That comes last, since a proxy
	// that is still sending may miss the reply, and fail open.
	mostSkipping = 4
)

// Server serves one listener. Its exported fields must be set before use.
type Server struct {
	// Handle answers a request. The error is a refusal that says why it could not be read in full.
	Handle func(*Request, error) pep.Reply
	Logger *slog.Logger
	// MaxBody returns how much of a body is kept. If it is nil, none is waited for.
	MaxBody func() int64
	// Budget, unless nil, bounds what all requests hold while they are read and answered.
	Budget *limit.Budget

	draining atomic.Bool
	serving  sync.WaitGroup
	open     atomic.Int64 // It counts conns, without the lock.

	mu       sync.Mutex
	listener net.Listener
	conns    map[*conn]struct{}
	stopped  bool
}

// conn is a connection. Its lock orders changes of the read deadline.
type conn struct {
	net.Conn
	sender         limit.Owner
	mu             sync.Mutex
	idle, stopping bool
}

// Serve accepts connections until [Server.Shutdown], and then returns nil.
func (s *Server) Serve(listener net.Listener) error {
	s.mu.Lock()
	s.listener, s.conns = listener, map[*conn]struct{}{}
	if s.stopped {
		listener.Close()
	}
	s.mu.Unlock()
	for {
		accepted, err := listener.Accept()
		switch {
		case errors.Is(err, net.ErrClosed):
			return nil
		case err != nil: // The cause, such as too many open files, may go away.
			s.Logger.Warn("cannot accept a forward-auth connection", "error", err)
			time.Sleep(linger)
		default:
			s.start(&conn{Conn: accepted, sender: limit.Peer(accepted.RemoteAddr())})
		}
	}
}

func (s *Server) start(c *conn) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.stopped {
		c.Close()
		return
	}
	s.conns[c] = struct{}{}
	s.open.Add(1)
	s.serving.Go(func() {
		_ = panics.Catch(s.Logger, "serving a forward-auth connection", func() { s.serve(c) })
		s.open.Add(-1)
		c.Close()
		s.mu.Lock()
		defer s.mu.Unlock()
		delete(s.conns, c)
	})
}

// Drain makes each further reply close its connection, so that proxies move on.
func (s *Server) Drain() { s.draining.Store(true) }

// Shutdown stops listening and answers the requests that have begun. Those that
// are left when ctx ends are cut off.
func (s *Server) Shutdown(ctx context.Context) {
	s.Drain()
	s.mu.Lock()
	s.stopped = true
	if s.listener != nil {
		s.listener.Close()
	}
	s.mu.Unlock()
	s.each((*conn).stop)
	closeAll := func() { s.each(func(c *conn) { c.Close() }) }
	defer context.AfterFunc(ctx, func() { _ = panics.Catch(s.Logger, "closing connections", closeAll) })()
	s.serving.Wait()
}

func (s *Server) each(do func(*conn)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for c := range s.conns {
		do(c)
	}
}

func (s *Server) serve(c *conn) {
	if secure, ok := c.Conn.(*tls.Conn); ok {
		c.setIdle(true)
		ctx, cancel := context.WithTimeout(context.Background(), transferTimeout)
		defer cancel()
		if err := secure.HandshakeContext(ctx); err != nil {
			s.Logger.Debug("a TLS handshake failed", "client", c.RemoteAddr(), "error", err)
			return
		}
	}
	in, opened := bufio.NewReader(c), time.Now()
	for {
		c.setIdle(true)
		if _, err := in.Peek(1); err != nil {
			return
		}
		c.setIdle(false)
		request, err := s.read(c, in)
		if _, isRefusal := errors.AsType[*pep.Refusal](err); err != nil && !isRefusal {
			err = &pep.Refusal{Code: pep.BadRequest, Detail: "The check is not a whole, well-formed HTTP/1.1 request.", Cause: err}
		}
		response := s.answer(request, err)
		request.closing = request.closing || err != nil || s.draining.Load() || time.Since(opened) > maxAge || s.isOpenPast(mostKept)
		_ = c.SetWriteDeadline(time.Now().Add(transferTimeout)) // if this fails, so does the write
		if _, failed := c.Write(appendReply(make([]byte, 0, 256+len(response.Body)), &response, request)); failed != nil {
			return
		}
		if err != nil || request.Cut && request.closing {
			// To close with bytes unread would reset the connection and lose the reply.
			_ = c.SetReadDeadline(time.Now().Add(linger))
			_, _ = io.Copy(io.Discard, in)
		}
		if request.closing {
			return
		}
	}
}

// isOpenPast reports whether there are more than so many connections for each place of the budget.
func (s *Server) isOpenPast(forPlace int) bool {
	return s.Budget != nil && s.open.Load() > int64(forPlace*s.Budget.Places)
}

// answer frees the request before the reply is written, which a slow reader can delay.
func (s *Server) answer(request *Request, err error) pep.Reply {
	defer func() {
		request.Memory.Release()
		request.Method, request.Target, request.Headers, request.Body = strings.Clone(request.Method), "", nil, nil
	}()
	return s.Handle(request, err)
}

func (s *Server) read(c *conn, in *bufio.Reader) (*Request, error) {
	request, err := readHead(in, s.Budget, c.sender)
	if err != nil || request.length == 0 {
		return request, err
	}
	if s.MaxBody == nil {
		request.Cut, request.closing = true, true
		return request, nil
	}
	if in.Buffered() == 0 && strings.EqualFold(request.Headers.Get("expect"), "100-continue") {
		_ = c.SetWriteDeadline(time.Now().Add(transferTimeout))
		if _, err := io.WriteString(c, "HTTP/1.1 100 Continue\r\n\r\n"); err != nil {
			return request, err
		}
	}
	request.mayNotSkip = s.isOpenPast(mostSkipping)
	return request, request.readBody(in, s.MaxBody())
}

func (c *conn) setIdle(idle bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.idle = idle
	timeout := transferTimeout
	if idle && c.stopping {
		timeout = linger
	} else if idle {
		timeout = idleTimeout
	}
	_ = c.SetReadDeadline(time.Now().Add(timeout)) // if this fails, so does the next read
}

func (c *conn) stop() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.stopping = true
	if c.idle {
		_ = c.SetReadDeadline(time.Now().Add(linger))
	}
}
