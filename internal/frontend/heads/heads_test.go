package heads

import (
	"bytes"
	"context"
	"errors"
	"io"
	"log/slog"
	"math/rand/v2"
	"net"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"golang.org/x/net/http2"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"
)

func TestFramesAreFollowedWhereverAReadEnds(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	stream := bytes.NewBufferString(http2.ClientPreface)
	framer := http2.NewFramer(stream, nil)
	payload := func() []byte { return bytes.Repeat([]byte{typeHeaders}, []int{0, 1, 9, 300, 70_000}[random.IntN(5)]) }
	var long [][2]int // from the end of a head's first frame header to its own end
	for range 300 {
		more, from := random.IntN(4), stream.Len()+frameHeaderSize
		err := framer.WriteHeaders(http2.HeadersFrameParam{StreamID: 1, BlockFragment: payload(), EndHeaders: more == 0})
		for i := range more {
			err = errors.Join(err, framer.WriteContinuation(1, i == more-1, payload()))
		}
		if more > 0 {
			long = append(long, [2]int{from, stream.Len()})
		}
		if err := errors.Join(err, framer.WriteData(1, true, payload())); err != nil {
			t.Fatal(err)
		}
	}

	for _, longest := range []int{3, 400, 200_000} {
		limit := limited{insecure.NewCredentials(), nil, make(chan struct{}, 2), nil, new(backlog)}
		c, _, err := limit.ServerHandshake(recorded{stream: bytes.NewReader(stream.Bytes())})
		if err != nil {
			t.Fatal(err)
		}
		heads, buffer, held := long, make([]byte, longest), [2]int{}
		for at := 0; at < stream.Len(); {
			n, err := c.Read(buffer[:1+random.IntN(longest)])
			if err != nil || !bytes.HasPrefix(stream.Bytes()[at:], buffer[:n]) {
				t.Fatalf("at %d the bytes are not those that were sent, with %v", at, err)
			}
			if at += n; held[1] > 0 && at > held[1] {
				t.Fatalf("the read up to %d goes past the head that has the place", at)
			}
			for len(heads) > 0 && heads[0][1] <= at {
				heads = heads[1:]
			}
			want := 0
			if held = [2]int{}; len(heads) > 0 && heads[0][0] <= at {
				held, want = heads[0], 1
			}
			if len(limit.taken) != want {
				t.Fatalf("at %d, with reads of up to %d bytes, %d places are taken, want %d", at, longest, len(limit.taken), want)
			}
		}
	}
}

// recorded is a connection that can only be read.
type recorded struct {
	net.Conn
	stream io.Reader
}

func (r recorded) Read(p []byte) (int, error) { return r.stream.Read(p) }

// client is one end of a connection whose other end is read for as long as it can be.
type client struct {
	*http2.Framer
	server net.Conn
	read   atomic.Int64
	ended  atomic.Bool
}

func connect(t *testing.T, limit credentials.TransportCredentials) *client {
	t.Helper()
	near, far := net.Pipe()
	server, _, err := limit.ServerHandshake(far)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { server.Close() })
	c := &client{Framer: http2.NewFramer(near, nil), server: server}
	go func() {
		for err := error(nil); err == nil; {
			var n int
			n, err = server.Read(make([]byte, 100))
			c.read.Add(int64(n))
		}
		c.ended.Store(true)
	}()
	_, _ = io.WriteString(near, http2.ClientPreface)
	return c
}

// sendHead reports whether the server has read the head's first frame.
func (c *client) sendHead(whole bool) bool {
	synctest.Wait()
	before := c.read.Load()
	_ = c.WriteHeaders(http2.HeadersFrameParam{StreamID: 1, EndHeaders: whole})
	synctest.Wait()
	return c.read.Load() > before
}

func TestUnfinishedHeadsShareThePlaces(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		limit := Limit(t.Context(), insecure.NewCredentials(), slog.New(slog.DiscardHandler))
		var holders []*client
		for i := range places {
			holders = append(holders, connect(t, limit))
			if !holders[i].sendHead(false) {
				t.Fatalf("head %d has no place", i)
			}
		}
		usual := connect(t, limit)
		if !usual.sendHead(true) {
			t.Error("a head of one frame waits")
		}

		var waiter *client
		for what, free := range map[string]func(){
			"finishes": func() { _ = holders[0].WriteContinuation(1, true, nil) },
			"closes":   func() { holders[1].server.Close() },
		} {
			if waiter = connect(t, limit); waiter.sendHead(false) {
				t.Fatal("a head too many was read")
			}
			free()
			if synctest.Wait(); waiter.read.Load() != prefaceSize+frameHeaderSize {
				t.Errorf("a head still waits after another %s", what)
			}
		}

		left, patient := connect(t, limit), connect(t, limit)
		left.sendHead(false)
		left.server.Close()
		if patient.sendHead(false); !left.ended.Load() {
			t.Error("a closed connection still waits")
		}
		time.Sleep(patience + time.Second)
		if !holders[2].ended.Load() || !waiter.ended.Load() {
			t.Error("a head keeps its place for good")
		}
		if holders[0].ended.Load() || usual.ended.Load() || patient.ended.Load() || patient.read.Load() == prefaceSize {
			t.Error("a connection that kept no place for long was closed, or still waits")
		}
	})
}

func TestAWaitEndsWithTheServer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, stop := context.WithCancel(t.Context())
		limit := Limit(ctx, insecure.NewCredentials(), nil)
		var last *client
		for range places + 1 {
			last = connect(t, limit)
			last.sendHead(false)
		}
		stop()
		if synctest.Wait(); !last.ended.Load() {
			t.Error("the connection still waits")
		}
	})
}
