package terminal

import (
	"fmt"
	"io"
	"strings"
)

// Page collects the lines of a command's output.
type Page struct {
	strings.Builder
	Style
}

// WritePage writes to w what fill puts on a page, which has the style of w.
func WritePage(w io.Writer, fill func(*Page)) error {
	p := &Page{Style: StyleFor(w)}
	fill(p)
	_, err := io.WriteString(w, p.String())
	return err
}

// Linef adds a line, and makes all of it [Safe].
func (p *Page) Linef(format string, args ...any) {
	p.WriteString(Safe(fmt.Sprintf(format, args...)) + "\n")
}

// Heading adds a title, after an empty line unless the page starts with it.
func (p *Page) Heading(text string) {
	if p.Len() > 0 {
		p.WriteString("\n")
	}
	p.WriteString(p.Bold(text) + "\n")
}
