package terminal

import (
	"io"
	"os"

	"golang.org/x/term"
)

// Style colours text. The zero Style leaves it as it is.
type Style struct{ colour bool }

// StyleFor returns the style of output to w: coloured only on a terminal, and
// only if NO_COLOR is empty.
func StyleFor(w io.Writer) Style {
	return Style{colour: Interactive(w) && os.Getenv("NO_COLOR") == ""}
}

// Interactive reports whether a stream is a terminal that can redraw a line.
func Interactive(stream any) bool {
	file, ok := stream.(*os.File)
	return ok && term.IsTerminal(int(file.Fd())) && os.Getenv("TERM") != "dumb"
}

// Bold marks a heading or a name.
func (s Style) Bold(text string) string { return s.paint("1", text) }

// Dim marks what matters less.
func (s Style) Dim(text string) string { return s.paint("2", text) }

// Red marks a failure or a refusal.
func (s Style) Red(text string) string { return s.paint("31", text) }

// Green marks a success or a permit.
func (s Style) Green(text string) string { return s.paint("32", text) }

// Yellow marks a warning.
func (s Style) Yellow(text string) string { return s.paint("33", text) }

func (s Style) paint(code, text string) string {
	if !s.colour || text == "" {
		return text
	}
	return "\x1b[" + code + "m" + text + "\x1b[0m"
}
