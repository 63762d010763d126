package module

import (
	"log/slog"
	"testing"
)

// brokenHost panics at every call but Follow.
type brokenHost struct {
	Host
	followed *Stream
}

func (h *brokenHost) Follow(stream *Stream) { h.followed = stream }

// Envoy continues a request at the first of its events that no stream holds.
func TestARequestThatCannotEvenBeRefusedStaysHeld(t *testing.T) {
	host := new(brokenHost)
	if New(slog.New(slog.DiscardHandler)).Begin(host, new(Config), nil, false) {
		t.Fatal("the headers may go on")
	}
	s := host.followed
	if s == nil || s.Body(Request, false) || s.Trailers(Request) {
		t.Fatal("the body or the trailers may go on")
	}
	s.Destroy()
}
