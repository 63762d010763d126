// Package heads bounds what the connections of a gRPC server hold before any handler runs:
// heads that are unfinished, which gRPC bounds only one by one, and calls that have not begun.
//
// gRPC decodes a head frame by frame, so one that has several frames needs one of a few
// places. A connection that finds none waits, since to close it could make a proxy let
// requests in. Proxies send each head at once, so only another client can make that wait long.
package heads

import (
	"context"
	"log/slog"
	"net"
	"slices"
	"sync"
	"time"

	"google.golang.org/grpc/credentials"

	"github.com/authzen-pep/authzen-pep/internal/lib/panics"
)

const (
	places = 32
	// patience is how long a head may keep its place.
	patience = 10 * time.Second
)

// Limit returns credentials whose connections share the places. Their waits end with ctx, since
// gRPC cannot close a connection that it is still setting up.
func Limit(ctx context.Context, inner credentials.TransportCredentials, logger *slog.Logger) credentials.TransportCredentials {
	return limited{inner, logger, make(chan struct{}, places), ctx.Done(), new(backlog)}
}

// limited is credentials because only those see a connection's bytes after TLS.
type limited struct {
	credentials.TransportCredentials
	logger  *slog.Logger
	taken   chan struct{}
	done    <-chan struct{}
	backlog *backlog
}

func (l limited) ServerHandshake(raw net.Conn) (net.Conn, credentials.AuthInfo, error) {
	plain, info, err := l.TransportCredentials.ServerHandshake(raw)
	if err != nil {
		return nil, nil, err
	}
	return &conn{Conn: plain, limit: l, frames: newFrames(), closed: make(chan struct{})}, info, nil
}

type conn struct {
	net.Conn
	limit  limited
	frames frames
	// rest came after the end of a head. gRPC must get that end before the next head can wait.
	rest   []byte
	closed chan struct{}
	once   sync.Once

	mu     sync.Mutex  // It guards the field below.
	expiry *time.Timer // It is nil unless the connection has a place.
}

func (c *conn) Read(p []byte) (n int, err error) {
	if len(c.rest) > 0 {
		n = copy(p, c.rest)
		c.rest = c.rest[n:]
	} else {
		n, err = c.Conn.Read(p)
	}
	wasInHead := c.frames.inHead
	if used := c.frames.follow(p[:n]); used < n {
		c.rest = slices.Concat(p[used:n], c.rest)
		n, err = used, nil // A later read gets the error again.
	}
	c.limit.backlog.admit(c.frames.begun)
	switch {
	case c.frames.inHead == wasInHead:
	case wasInHead:
		c.leavePlace()
	default:
		if taken := c.takePlace(); !taken {
			return 0, net.ErrClosed
		}
	}
	return n, err
}

// takePlace waits for a place, and returns false if the connection is closed first.
func (c *conn) takePlace() bool {
	select {
	case c.limit.taken <- struct{}{}:
	case <-c.closed:
		return false
	case <-c.limit.done:
		return false
	}
	// The timer also gives back a place that is taken just after Close.
	c.mu.Lock()
	defer c.mu.Unlock()
	c.expiry = time.AfterFunc(patience, func() { _ = panics.Catch(c.limit.logger, "closing a connection", c.expire) })
	return true
}

func (c *conn) expire() {
	c.limit.logger.Warn("a gRPC connection was closed, since it did not finish a request's head", "peer", c.RemoteAddr())
	_ = c.Close() // gRPC learns of it from its next read.
}

func (c *conn) leavePlace() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.expiry != nil {
		c.expiry.Stop()
		c.expiry = nil
		<-c.limit.taken
	}
}

func (c *conn) Close() error {
	c.once.Do(func() { close(c.closed) })
	c.leavePlace()
	return c.Conn.Close()
}
