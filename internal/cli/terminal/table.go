package terminal

import (
	"strings"
	"unicode"

	"golang.org/x/text/width"
)

// maxCell is the most characters that a table shows of one cell.
const maxCell = 100

// Cell is a table's cell. Its text may hold any bytes.
type Cell struct {
	Text string
	// Right aligns the text to the right, as for numbers.
	Right bool
	// Paint, unless nil, is a method of a [Style].
	Paint func(string) string
}

// Header returns a row of titles. One that starts with "#" heads a column of numbers.
func Header(style Style, titles ...string) []Cell {
	cells := make([]Cell, len(titles))
	for i, title := range titles {
		text, right := strings.CutPrefix(title, "#")
		cells[i] = Cell{Text: text, Right: right, Paint: style.Dim}
	}
	return cells
}

// Table returns the rows as indented lines with aligned columns. Every cell is
// made [Safe] and clipped.
func Table(rows [][]Cell) string {
	var widths []int
	for _, row := range rows {
		for i, cell := range row {
			if i == len(widths) {
				widths = append(widths, 0)
			}
			widths[i] = max(widths[i], columns(cell.shown()))
		}
	}
	var b strings.Builder
	for _, row := range rows {
		var line strings.Builder
		for i, cell := range row {
			line.WriteString("  " + cell.padded(widths[i]))
		}
		b.WriteString(strings.TrimRight(line.String(), " ") + "\n")
	}
	return b.String()
}

func (c Cell) shown() string { return Clip(Safe(c.Text), maxCell) }

func (c Cell) padded(to int) string {
	text := c.shown()
	padding := strings.Repeat(" ", to-columns(text))
	if c.Paint != nil {
		text = c.Paint(text)
	}
	if c.Right {
		return padding + text
	}
	return text + padding
}

// columns is the width of printable text on a terminal.
func columns(s string) int {
	n := 0
	for _, r := range s {
		switch kind := width.LookupRune(r).Kind(); {
		case unicode.Is(unicode.Mn, r):
		case kind == width.EastAsianWide || kind == width.EastAsianFullwidth:
			n += 2
		default:
			n++
		}
	}
	return n
}
