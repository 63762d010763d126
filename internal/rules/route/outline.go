package route

import "strings"

// Outline is a pattern's structure, from which a proxy's own matcher can be made.
type Outline struct {
	// Segments holds each segment's decoded literals, with a parameter between
	// each two. It must not be changed.
	Segments [][]string
	// Rest says that a final {name...} follows the segments, or a parameter that spans
	// several. The outline then fits more paths than the pattern does.
	Rest          bool
	TrailingSlash bool
}

// Outline returns the pattern's structure.
func (p *Pattern) Outline() Outline {
	outline := Outline{TrailingSlash: p.trailingSlash}
	for _, s := range p.segments {
		if s.kind == rest || s.spans {
			outline.Rest = true
			break
		}
		outline.Segments = append(outline.Segments, s.literals)
	}
	return outline
}

// MayOverlap is false only if no path fits both outlines.
func (o Outline) MayOverlap(other Outline) bool {
	short, long := o, other
	if len(short.Segments) > len(long.Segments) {
		short, long = long, short
	}
	for i, a := range short.Segments {
		if b := long.Segments[i]; len(a) == 1 && len(b) == 1 && !strings.EqualFold(a[0], b[0]) {
			return false
		}
	}
	return short.Rest || len(short.Segments) == len(long.Segments)
}
