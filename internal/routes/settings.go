package routes

import (
	"fmt"
	"strings"

	"github.com/authzen-pep/authzen-pep/config"
	"github.com/authzen-pep/authzen-pep/internal/request"
	"github.com/authzen-pep/authzen-pep/internal/terminal"
	"github.com/authzen-pep/authzen-pep/pep"
)

// Setting is a key under "app:" without which the server would refuse some of
// the requests, or judge two spellings of one route apart.
type Setting struct {
	Key, Value string
	// Reason is for people. It may hold text from the log.
	Reason string
}

const overrideParameter = "_method"

// leniency is a setting that lets in a spelling of requests.
type leniency struct {
	key, value, spelling string
	neededBy             func(path, query string) bool
	requests             int64
}

// reader reads requests as the server does when it is at its most lenient, and
// counts those that need it to be.
type reader struct {
	leniencies []leniency
	settings   *request.Settings
	request    pep.Request
	view       request.View
}

func newReader() (*reader, error) {
	r := &reader{leniencies: []leniency{
		{key: "double_slashes", value: "merge", spelling: "// in the path", neededBy: func(path, _ string) bool {
			return strings.Contains(path, "//") || strings.Contains(path, "/;")
		}},
		{key: "encoded_slashes", value: "keep", spelling: "%2F in the path", neededBy: func(path, _ string) bool {
			return hasEscape(path, "2F")
		}},
		{key: "semicolons", value: "strip", spelling: "; in the path", neededBy: func(path, _ string) bool {
			return strings.Contains(path, ";") || hasEscape(path, "3B")
		}},
		{key: "method_override", value: "follow", spelling: "_method in the query", neededBy: func(_, query string) bool {
			return strings.HasPrefix(query, overrideParameter+"=") || strings.Contains(query, "&"+overrideParameter+"=")
		}},
	}}
	var text strings.Builder
	for _, l := range r.leniencies {
		fmt.Fprintf(&text, "%s: %s\n", l.key, l.value)
	}
	app, err := config.Parse("app.yaml", []byte(text.String()))
	if err != nil {
		return nil, err
	}
	r.settings = request.ParseSettings(app, 0)
	return r, app.Err()
}

// hasEscape looks for a byte that is escaped once or twice.
func hasEscape(path, hex string) bool {
	if !strings.Contains(path, "%") {
		return false
	}
	path = strings.ToUpper(path)
	return strings.Contains(path, "%"+hex) || strings.Contains(path, "%25"+hex)
}

// read returns a view that is valid until the next call.
func (r *reader) read(method, path, query string) (*request.View, bool) {
	r.request = pep.Request{Method: method, Host: "app", Target: path, BodyState: pep.BodyWhole}
	if strings.Contains(query, overrideParameter) {
		r.request.Target += "?" + query
	}
	r.view = request.View{}
	return &r.view, r.view.Read(&r.request, r.settings) == nil
}

func (r *reader) note(path, query string, count int64) {
	for i := range r.leniencies {
		if l := &r.leniencies[i]; l.neededBy(path, query) {
			l.requests += count
		}
	}
}

func (r *reader) needed() (settings []Setting) {
	for _, l := range r.leniencies {
		if l.requests > 0 {
			settings = append(settings, Setting{l.key, l.value, terminal.Count(l.requests, "request") + " had " + l.spelling})
		}
	}
	return settings
}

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

// hasCaseTwins looks at literals alone: photo.JPG beside logo.jpg says nothing of the app.
func (n *node) hasCaseTwins() bool {
	seen := map[string]bool{}
	for k, child := range n.children {
		if k.kind == literal && seen[foldCase(k.text)] || child.hasCaseTwins() {
			return true
		}
		seen[foldCase(k.text)] = seen[foldCase(k.text)] || k.kind == literal
	}
	return false
}

// slashTwins counts the routes that were requested both with and without a final slash.
func (n *node) slashTwins() (count int64) {
	for _, e := range n.ends {
		if e.slash && n.end(e.method, false) != nil {
			count++
		}
	}
	for _, child := range n.children {
		count += child.slashTwins()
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
