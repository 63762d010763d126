package route

// Outline is a pattern's structure, from which a proxy's own matcher can be made.
type Outline struct {
	// Segments holds each segment's decoded literals, with a parameter between
	// each two. It must not be changed.
	Segments [][]string
	// Rest says that a final {name...} follows the segments.
	Rest          bool
	TrailingSlash bool
}

// Outline returns the pattern's structure.
func (p *Pattern) Outline() Outline {
	outline := Outline{TrailingSlash: p.trailingSlash}
	for _, s := range p.segments {
		outline.Rest = s.kind == rest
		if !outline.Rest {
			outline.Segments = append(outline.Segments, s.literals)
		}
	}
	return outline
}
