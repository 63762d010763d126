package rig

import (
	"bufio"
	"cmp"
	"crypto/rand"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"
)

// markHeader ties a request to what the app saw of it, so that tests may run in parallel.
const markHeader = "X-Rig-Mark"

// Client sends requests, each on a new connection. It follows no redirect.
type Client struct {
	// Addr is where requests go, as host:port.
	Addr string
	// App is the app behind that address. It may be nil, but then a [Response]
	// cannot tell what passed.
	App *App
}

// Request is sent byte for byte: nothing in it is cleaned or checked.
type Request struct {
	// Method is GET, and Host is the client's address, unless given.
	Method, Host string
	// Target is the path and query.
	Target string
	// Headers holds lines such as "Accept: text/html". Content-Length is added
	// if there is a body or the method is POST, PUT or PATCH, unless a line
	// gives it or Transfer-Encoding.
	Headers []string
	Body    string
}

// Get sends a GET with these header lines.
func (c Client) Get(t testing.TB, target string, headers ...string) *Response {
	t.Helper()
	return c.Do(t, Request{Target: target, Headers: headers})
}

// Post sends a POST with a body of this type, and these header lines.
func (c Client) Post(t testing.TB, target, contentType, body string, headers ...string) *Response {
	t.Helper()
	return c.Do(t, Request{Method: http.MethodPost, Target: target, Body: body, Headers: append([]string{"Content-Type: " + contentType}, headers...)})
}

// Do sends a request over HTTP/1.1.
func (c Client) Do(t testing.TB, r Request) *Response {
	t.Helper()
	method := cmp.Or(r.Method, http.MethodGet)
	lines := append([]string{method + " " + r.Target + " HTTP/1.1", "Host: " + cmp.Or(r.Host, c.Addr)}, r.Headers...)
	framed := slices.ContainsFunc(r.Headers, func(line string) bool {
		name, _, _ := strings.Cut(strings.ToLower(line), ":")
		return name == "content-length" || name == "transfer-encoding"
	})
	if !framed && (r.Body != "" || method == http.MethodPost || method == http.MethodPut || method == http.MethodPatch) {
		lines = append(lines, fmt.Sprint("Content-Length: ", len(r.Body)))
	}
	return c.Raw(t, strings.Join(lines, "\r\n")+"\r\n\r\n"+r.Body)
}

// Raw sends the text of an HTTP/1 request, to which it adds one header line.
func (c Client) Raw(t testing.TB, text string) *Response {
	t.Helper()
	conn := c.Open(t, text)
	defer conn.Close()
	return conn.Response(t)
}

// Conn is a request that is under way. Write the rest of its body, or use the
// connection after an upgrade.
type Conn struct {
	net.Conn
	reader       *bufio.Reader
	app          *App
	method, mark string
	sent         chan struct{}
}

// Open starts to send the text as [Client.Raw] does, and does not wait for a response.
func (c Client) Open(t testing.TB, text string) *Conn {
	t.Helper()
	socket, err := net.Dial("tcp", c.Addr)
	Must(t, err)
	t.Cleanup(func() { _ = socket.Close() })
	Must(t, socket.SetDeadline(time.Now().Add(Patience)))
	conn := &Conn{Conn: socket, reader: bufio.NewReader(socket), app: c.App, mark: rand.Text(), sent: make(chan struct{})}
	conn.method, _, _ = strings.Cut(text, " ")
	marked := strings.Replace(text, "\r\n", "\r\n"+markHeader+": "+conn.mark+"\r\n", 1)
	go func() {
		defer close(conn.sent)
		// A proxy may answer, and stop reading, before it has the whole request.
		_, _ = io.WriteString(socket, marked)
	}()
	return conn
}

func (c *Conn) Read(data []byte) (int, error) { return c.reader.Read(data) }

func (c *Conn) Write(data []byte) (int, error) {
	<-c.sent
	return c.Conn.Write(data)
}

// Seen returns what the app has seen of the request so far, or nil.
func (c *Conn) Seen() *Seen { return c.app.marked(c.mark) }

// Response reads the response.
func (c *Conn) Response(t testing.TB) *Response {
	t.Helper()
	response, err := http.ReadResponse(c.reader, &http.Request{Method: c.method})
	Must(t, err)
	defer response.Body.Close()
	return newResponse(t, response, c.app, c.mark)
}

// DoHTTP2 sends a request over cleartext HTTP/2, without Content-Length.
func (c Client) DoHTTP2(t testing.TB, r Request) *Response {
	t.Helper()
	mark := rand.Text()
	request := &http.Request{
		Method: r.Method, Host: r.Host, Header: http.Header{markHeader: {mark}},
		URL: &url.URL{Scheme: "http", Host: c.Addr, Opaque: r.Target},
	}
	for _, line := range r.Headers {
		name, value, _ := strings.Cut(line, ":")
		request.Header.Add(name, strings.TrimSpace(value))
	}
	if r.Body != "" {
		request.Body = io.NopCloser(strings.NewReader(r.Body))
	}
	transport := &http.Transport{Protocols: new(http.Protocols)}
	transport.Protocols.SetUnencryptedHTTP2(true)
	defer transport.CloseIdleConnections()
	response, err := transport.RoundTrip(request.WithContext(timeoutContext(t)))
	Must(t, err)
	defer response.Body.Close()
	return newResponse(t, response, c.App, mark)
}

func (a *App) marked(mark string) *Seen {
	if a == nil {
		return nil
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	if record := a.byMark[mark]; record != nil {
		return record.soFar()
	}
	return nil
}
