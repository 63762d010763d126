package terminal

import (
	"io"
	"time"
)

const (
	redrawEvery = 200 * time.Millisecond
	// progressWidth keeps the line from wrapping, after which it could not be erased.
	progressWidth = 78
	eraseLine     = "\r\x1b[K"
)

// Progress is a line that is redrawn while long work runs. It is for one
// goroutine. A nil *Progress shows nothing.
type Progress struct {
	out   io.Writer
	next  time.Time
	drawn bool
}

// NewProgress returns nil unless w is a terminal.
func NewProgress(w io.Writer) *Progress {
	if !Interactive(w) {
		return nil
	}
	return &Progress{out: w, next: time.Now().Add(redrawEvery)}
}

// Show redraws the line with what text returns, at most five times a second.
// Work that ends sooner than that shows nothing.
func (p *Progress) Show(text func() string) {
	if p == nil || time.Now().Before(p.next) {
		return
	}
	p.next, p.drawn = time.Now().Add(redrawEvery), true
	_, _ = io.WriteString(p.out, eraseLine+Clip(Safe(text()), progressWidth))
}

// Clear erases the line. Call it before printing anything else.
func (p *Progress) Clear() {
	if p != nil && p.drawn {
		p.drawn = false
		_, _ = io.WriteString(p.out, eraseLine)
	}
}
