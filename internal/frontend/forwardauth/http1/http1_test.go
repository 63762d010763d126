package http1

import (
	"bufio"
	"context"
	"errors"
	"io"
	"log/slog"
	"net"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"google.golang.org/grpc/test/bufconn"

	"github.com/authzen-pep/authzen-pep/internal/engine/proxy"
	"github.com/authzen-pep/authzen-pep/internal/lib/limit"
	"github.com/authzen-pep/authzen-pep/pep"
)

func echo(r *Request, err error) pep.Reply {
	if err != nil {
		return pep.Reply{Status: 400}
	}
	return pep.Reply{Status: 200, Body: "<" + r.Target + " " + string(r.Body) + ">"}
}

// start serves in memory, so that a test can own the clock.
func start(t *testing.T, handle func(*Request, error) pep.Reply) (_ *Server, send func(string) net.Conn) {
	listener, server := bufconn.Listen(1<<16), &Server{Handle: handle, MaxBody: func() int64 { return 3 }, Logger: slog.Default()}
	server.Budget = limit.NewBudget(1 << 20)
	go func() { _ = server.Serve(closable{listener}) }()
	t.Cleanup(func() { server.Shutdown(t.Context()) })
	return server, func(text string) net.Conn {
		conn, err := listener.Dial()
		if err != nil {
			t.Fatal(err)
		}
		_, _ = io.WriteString(conn, text)
		return conn
	}
}

// closable gives the error of a real listener.
type closable struct{ *bufconn.Listener }

func (c closable) Accept() (net.Conn, error) {
	if conn, err := c.Listener.Accept(); err == nil {
		return conn, nil
	}
	return nil, net.ErrClosed
}

func rest(conn net.Conn) string {
	defer conn.Close()
	data, _ := io.ReadAll(conn)
	return string(data)
}

func TestRequestsShareAConnection(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		_, send := start(t, echo)
		got := rest(send("HEAD /h HTTP/1.1\r\n\r\n" +
			"PUT /% x HTTP/1.1\r\nContent-Length: 21\r\n\r\nGET /no HTTP/1.1\r\n\r\n." +
			"PUT /c HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n1\r\na\r\n1\r\nb\r\n0\r\nTrailer: t\r\n\r\n" +
			"GET /z HTTP/1.1\r\nConnection: close\r\n\r\n"))
		const ok = "HTTP/1.1 200 OK\r\n"
		want := ok + "content-length: 5\r\n\r\n" + ok + "content-length: 10\r\n\r\n</% x GET>" +
			ok + "content-length: 7\r\n\r\n</c ab>" + ok + "connection: close\r\ncontent-length: 5\r\n\r\n</z >"
		if got != want {
			t.Errorf("got %q", got)
		}
	})
}

var doubtful = []string{
	"GET /\r\n\r\n",
	"\r\n",
	"GET / HTTP/1.1\n\n",
	"GET / HTTP/1.1\r\na: b\rc: d\r\n\r\n",
	"GET / HTTP/1.1\r\na: b\r\n folded\r\n\r\n",
	"GET / HTTP/1.1\r\nContent-Length : 1\r\n\r\na",
	"GET / HTTP/1.1\r\nContent-Length: +1\r\n\r\na",
	"GET / HTTP/1.1\r\nContent-Length: 1\r\nContent-Length: 2\r\n\r\nab",
	"GET / HTTP/1.1\r\nContent-Length: 5\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n",
	"GET / HTTP/1.1\r\nTransfer-Encoding: gzip, chunked\r\n\r\n0\r\n\r\n",
	"GET / HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\nzz\r\n",
	"GET / HTTP/1.1\r\nContent-Length: 999\r\n\r\nnever finished",
}

func TestDoubtfulFramingEndsTheConnection(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		_, send := start(t, echo)
		for _, text := range doubtful {
			if got := rest(send(text + "GET /next HTTP/1.1\r\n\r\n")); got != "HTTP/1.1 400 Bad Request\r\nconnection: close\r\ncontent-length: 0\r\n\r\n" {
				t.Errorf("%q: %q", text, got)
			}
		}
	})
}

func TestShutdownAnswersWhatHasBegun(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		server, send := start(t, func(r *Request, err error) pep.Reply {
			time.Sleep(time.Second)
			return echo(r, err)
		})
		idle, busy, stuck := send(""), send("GET /busy HTTP/1.1\r\n\r\n"), send("GET /stu")
		synctest.Wait()
		ctx, cancel := context.WithTimeout(t.Context(), 5*time.Second)
		defer cancel()
		begin := time.Now()
		server.Shutdown(ctx)
		if got := rest(busy); !strings.HasSuffix(got, "connection: close\r\ncontent-length: 8\r\n\r\n</busy >") {
			t.Errorf("got %q", got)
		}
		if got := rest(idle) + rest(stuck); got != "" || time.Since(begin) > 7*time.Second {
			t.Errorf("got %q after %v", got, time.Since(begin))
		}
	})
}

func TestOnlySoManyConnectionsAreKeptOpen(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		server, send := start(t, echo)
		for i := range server.Budget.Places + 3 {
			response, err := http.ReadResponse(bufio.NewReader(send("GET / HTTP/1.1\r\n\r\n")), nil)
			if err != nil {
				t.Fatal(err)
			}
			response.Body.Close()
			if want := i >= server.Budget.Places; response.StatusCode != http.StatusOK || response.Close != want {
				t.Fatalf("connection %d got %d, and Close is %v", i, response.StatusCode, response.Close)
			}
		}
	})
}

func TestOnlySoManyBodiesAreSkippedAtOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var refused atomic.Int64
		server, send := start(t, func(r *Request, err error) pep.Reply {
			if errors.Is(err, proxy.ErrTooManyArriving) {
				refused.Add(1)
			}
			return echo(r, err)
		})
		const senders = 500
		for range senders {
			defer send("PUT / HTTP/1.1\r\nContent-Length: 9\r\n\r\n").Close()
			synctest.Wait()
		}
		if others, want := senders-int(refused.Load()), mostSkipping*server.Budget.Places; others != want {
			t.Errorf("%d bodies are awaited, want %d", others, want)
		}
		if got := rest(send("PUT /small HTTP/1.1\r\nContent-Length: 1\r\n\r\na")); !strings.HasSuffix(got, "</small a>") {
			t.Errorf("got %q", got)
		}
	})
}

// Where net/http reads a request too, the two must agree on where it ends.
func FuzzRead(f *testing.F) {
	for _, seed := range doubtful {
		f.Add(seed)
	}
	f.Add("PUT / HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n1\r\na\r\n0\r\n\r\nmore")
	f.Add("PUT / HTTP/1.1\r\nContent-Length: 1\r\n\r\namore")
	f.Fuzz(func(t *testing.T, text string) {
		ours, theirs := bufio.NewReader(strings.NewReader(text)), bufio.NewReader(strings.NewReader(text))
		got, err := readHead(ours, nil, limit.Owner{})
		if err != nil || got.readBody(ours, 1<<20) != nil {
			return
		}
		want, err := http.ReadRequest(theirs)
		if err != nil || want.ProtoMinor == 0 { // no request follows one of HTTP/1.0
			return
		}
		body, err := io.ReadAll(want.Body)
		ourRest, _ := io.ReadAll(ours)
		theirRest, _ := io.ReadAll(theirs)
		if err == nil && (got.Method != want.Method || got.Target != want.RequestURI || string(got.Body) != string(body) || len(ourRest) != len(theirRest)) {
			t.Errorf("%q: read %+v", text, got)
		}
	})
}
