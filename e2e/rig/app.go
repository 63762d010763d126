package rig

import (
	"bytes"
	"io"
	"net/http"
	"net/http/httptest"
	"sync"
	"testing"
)

// Seen is a request as a server got it.
type Seen struct {
	Method, Host string
	// Target is the path and query as sent.
	Target string
	Header http.Header
	// Body is as much of the body as the handler has read.
	Body string
}

// App is a server that records every request as it arrives. It speaks HTTP/1
// and cleartext HTTP/2.
type App struct {
	// Addr is host:port, and URL is that after http://.
	Addr, URL string

	server  *httptest.Server
	mu      sync.Mutex // guards the rest, and the bodies
	handler http.Handler
	seen    []*recording
	byMark  map[string]*recording
}

type recording struct {
	Seen
	mu   *sync.Mutex
	body bytes.Buffer
}

func (r *recording) Write(data []byte) (int, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.body.Write(data)
}

// soFar needs the lock to be held.
func (r *recording) soFar() *Seen {
	seen := r.Seen
	seen.Body = r.body.String()
	return &seen
}

// NewApp starts an app that reads each body and answers 200.
func NewApp(t testing.TB) *App {
	a := &App{byMark: map[string]*recording{}}
	a.HandleFunc(func(w http.ResponseWriter, r *http.Request) {
		_, _ = io.Copy(io.Discard, r.Body)
		_, _ = io.WriteString(w, "hello from the app\n")
	})
	a.server = httptest.NewUnstartedServer(http.HandlerFunc(a.serve))
	a.server.Config.Protocols = new(http.Protocols)
	a.server.Config.Protocols.SetHTTP1(true)
	a.server.Config.Protocols.SetUnencryptedHTTP2(true)
	a.server.Start()
	t.Cleanup(a.Close)
	a.Addr, a.URL = a.server.Listener.Addr().String(), a.server.URL
	return a
}

// Handle replaces what answers requests. They are still recorded.
func (a *App) Handle(handler http.Handler) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.handler = handler
}

// HandleFunc is [App.Handle] for a function.
func (a *App) HandleFunc(handler http.HandlerFunc) { a.Handle(handler) }

// Close cuts every connection and stops listening, as in an outage.
func (a *App) Close() { _ = a.server.Config.Close() }

// Seen returns the requests so far, in the order of arrival.
func (a *App) Seen() []Seen {
	return a.seenIf(func(*Seen) bool { return true })
}

func (a *App) seenIf(wanted func(*Seen) bool) []Seen {
	a.mu.Lock()
	defer a.mu.Unlock()
	var all []Seen
	for _, r := range a.seen {
		if wanted(&r.Seen) {
			all = append(all, *r.soFar())
		}
	}
	return all
}

func (a *App) serve(w http.ResponseWriter, r *http.Request) {
	record := &recording{mu: &a.mu, Seen: Seen{Method: r.Method, Host: r.Host, Target: r.RequestURI, Header: r.Header.Clone()}}
	a.mu.Lock()
	a.seen = append(a.seen, record)
	a.byMark[r.Header.Get(markHeader)] = record
	handler := a.handler
	a.mu.Unlock()
	recorded := *r
	recorded.Body = struct {
		io.Reader
		io.Closer
	}{io.TeeReader(r.Body, record), r.Body}
	handler.ServeHTTP(w, &recorded)
}
