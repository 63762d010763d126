package pathfold

import (
	"fmt"
	"strings"
)

func foldCase(s string) string { return strings.ToLower(strings.ToUpper(s)) }

// mergeCases merges literals that differ only in case into the spelling that is
// requested most, and returns one such pair in words, or "".
func (n *node) mergeCases() (example string) {
	busiest := map[key]key{}
	for _, k := range n.keys() {
		folded := key{k.kind, foldCase(k.text)}
		other, seen := busiest[folded]
		if !seen {
			busiest[folded] = k
			continue
		}
		if n.children[k].requests() <= n.children[other].requests() {
			k, other = other, k
		}
		busiest[folded] = k
		n.move(other, k, 0)
		example = fmt.Sprintf("%q and %q", k.text, other.text)
	}
	for _, k := range n.keys() {
		if below := n.children[k].mergeCases(); example == "" {
			example = below
		}
	}
	return example
}

// hasCaseVariants reports whether two sibling literals differ only in case. It skips
// parameters, since photo.JPG beside logo.jpg says nothing of the app.
func (n *node) hasCaseVariants() bool {
	seen := map[string]bool{}
	for k, child := range n.children {
		if k.kind == literal && seen[foldCase(k.text)] || child.hasCaseVariants() {
			return true
		}
		seen[foldCase(k.text)] = seen[foldCase(k.text)] || k.kind == literal
	}
	return false
}

// slashVariants counts the routes that were requested both with and without a final slash.
func (n *node) slashVariants() (count int64) {
	for _, e := range n.ends {
		if e.slash && n.end(e.method, false) != nil {
			count++
		}
	}
	for _, child := range n.children {
		count += child.slashVariants()
	}
	return count
}

func (n *node) dropSlashes() {
	ends := n.ends
	n.ends = nil
	for _, e := range ends {
		e.slash = false
		n.adoptEnd(e)
	}
	for _, child := range n.children {
		child.dropSlashes()
	}
}
