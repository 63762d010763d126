package rig

import (
	"fmt"
	"io"
	"net/http"
	"testing"

	"github.com/authzen-pep/authzen-pep/internal/lib/canon"
	"github.com/authzen-pep/authzen-pep/pep"
)

// Response is what a client got, and what the app saw.
type Response struct {
	Status int
	Header http.Header
	Body   string
	// Seen is the request as the app got it, or nil if it never did.
	Seen *Seen

	watched bool // there is an app that could have seen it
}

func newResponse(t testing.TB, response *http.Response, app *App, mark string) *Response {
	t.Helper()
	body, err := io.ReadAll(response.Body)
	Must(t, err)
	return &Response{Status: response.StatusCode, Header: response.Header, Body: string(body), Seen: app.marked(mark), watched: app != nil}
}

// Code is the refusal's code, or "".
func (r *Response) Code() pep.Code { return pep.Code(r.Header.Get("X-Authzen-Code")) }

// Problem is the body as a JSON object, or nil.
func (r *Response) Problem() map[string]any {
	problem, _ := canon.DecodeObject([]byte(r.Body))
	return problem
}

// Detail is the problem document's detail, or "".
func (r *Response) Detail() string {
	detail, _ := r.Problem()["detail"].(string)
	return detail
}

// RequestID is the id under which the request was logged, or "" if nothing shows it.
func (r *Response) RequestID() string {
	if r.Seen != nil {
		return r.Seen.Header.Get("X-Request-Id")
	}
	if id, ok := r.Problem()["request_id"].(string); ok {
		return id
	}
	return r.Header.Get("X-Request-Id")
}

func (r *Response) String() string {
	return fmt.Sprintf("status %d, code %q, body %.300q", r.Status, r.Code(), r.Body)
}

// Passed fails the test unless the app got the request, and returns what it saw.
func (r *Response) Passed(t testing.TB) *Seen {
	t.Helper()
	if r.Seen == nil {
		t.Fatalf("the app did not see the request: %s", r)
	}
	return r.Seen
}

// Refused fails the test unless the response has this code and its status, and
// the app never saw the request.
func (r *Response) Refused(t testing.TB, code pep.Code) *Response {
	t.Helper()
	if r.Code() != code {
		t.Fatalf("want the code %s, got %s", code, r)
	}
	return r.Stopped(t, code.Status())
}

// Stopped fails the test unless the response has this status, and the app never
// saw the request.
func (r *Response) Stopped(t testing.TB, status int) *Response {
	t.Helper()
	switch {
	case !r.watched:
		t.Fatal("the client has no App, so it cannot show that a request was stopped")
	case r.Seen != nil:
		t.Fatalf("the app saw the request: %s", r)
	case r.Status != status:
		t.Fatalf("want the status %d, got %s", status, r)
	}
	return r
}
