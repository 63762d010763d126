package pathfold

import (
	"cmp"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/authzen-pep/authzen-pep/internal/cli/terminal"
)

// maxListed bounds the size of the tree that is listed, and so keeps the routes
// to about half that number. Nobody would read more.
const maxListed = 4000

// Route is a method and a path template, with the requests that it stands for.
type Route struct {
	Method string
	// Path is valid in a rule's match, and holds only printable characters.
	Path     string
	Requests int64
	// Static says that the requests were for styles, scripts, images and the like.
	Static bool
	// Dispatch may be nil.
	Dispatch *Dispatch
}

// Routes folds the tree for the last time. It returns the routes in the order of
// their paths, and the settings under which they match every request added.
func (t *Tree) Routes() ([]Route, []Setting) {
	var settings []Setting
	t.root.fold(key{}, inNamespace)
	t.root.foldArchives()
	t.shrink(maxListed)
	if t.root.hasCaseVariants() {
		settings = append(settings, Setting{"path_case", "insensitive", "paths came with both " + t.root.mergeCases()})
	}
	if variants := t.root.slashVariants(); variants > 0 {
		t.root.dropSlashes()
		settings = append(settings, Setting{"trailing_slash", "ignore", terminal.Count(variants, "route") + " came with and without a final slash"})
	}
	return t.root.list(nil, nil), append(settings, t.reader.needed()...)
}

// step is one segment on the way to a node.
type step struct {
	key
	held   shape
	static bool
}

func (n *node) list(routes []Route, steps []step) []Route {
	slices.SortFunc(n.ends, func(a, b *end) int {
		return cmp.Or(cmp.Compare(methodOrder(a.method), methodOrder(b.method)), strings.Compare(a.method, b.method))
	})
	for _, e := range n.ends {
		routes = append(routes, e.route(steps))
	}
	for _, k := range n.keys() {
		child := n.children[k]
		routes = child.list(routes, append(steps, step{k, child.held, child.static}))
	}
	return routes
}

func methodOrder(method string) int {
	usual := []string{http.MethodGet, http.MethodPost, http.MethodPut, http.MethodPatch, http.MethodDelete}
	if i := slices.Index(usual, method); i >= 0 {
		return i
	}
	return len(usual)
}

func (e *end) route(steps []step) Route {
	r := Route{Method: e.method, Path: template(steps), Requests: e.requests}
	if e.slash {
		r.Path += "/"
	}
	last := step{}
	if len(steps) > 0 {
		last = steps[len(steps)-1]
	}
	r.Static = e.method == http.MethodGet && (last.static || fileTypeOf(last.text) == asset)
	if !r.Static {
		r.Dispatch = e.dispatch(len(steps) == 0 || fileTypeOf(last.text) == script)
	}
	return r
}

func template(steps []step) string {
	segments := make([]string, len(steps))
	taken := map[string]int{}
	for i, s := range steps {
		if s.kind == literal {
			segments[i] = s.text
			continue
		}
		// The last parameter is plainly "id" or "name", and earlier ones are
		// called after their collection: /users/{user_id}/orders/{id}.
		name, afterCollection := parameterNames(steps, i)
		isLast := !slices.ContainsFunc(steps[i+1:], func(s step) bool { return s.kind == parameter })
		if !isLast || taken[name] > 0 {
			name = cmp.Or(afterCollection, name)
		}
		taken[name]++
		if taken[name] > 1 {
			name += strconv.Itoa(taken[name])
		}
		if s.kind == rest {
			name += "..."
		}
		segments[i] = "{" + name + "}" + s.text
	}
	return "/" + strings.Join(segments, "/")
}

// parameterNames returns a parameter's plain name, and any after its collection.
func parameterNames(steps []step, i int) (plain, afterCollection string) {
	s, ending := steps[i], ""
	switch part := datePart(steps, i); {
	case part != "":
		return part, ""
	case s.static, s.held&name != 0 && fileTypeOf(s.text) == asset:
		return "file", ""
	case s.kind == rest:
		return "path", ""
	case s.held == date:
		return "date", ""
	case s.held&(name|word) != 0 || s.held == odd:
		plain = "name"
	default:
		plain, ending = "id", "_id"
	}
	if i == 0 || placeBelow(steps[i-1].key) != inCollection {
		return plain, ""
	}
	collection := strings.ReplaceAll(singular(strings.ToLower(steps[i-1].text)), "-", "_")
	if strings.Trim(collection, "abcdefghijklmnopqrstuvwxyz_") != "" {
		return plain, ""
	}
	return plain, collection + ending
}

// datePart names the parameters of /2026/01/31, and is empty for any other. A
// year that stands alone may as well be an id.
func datePart(steps []step, i int) string {
	holds := func(i int, held shape) bool {
		return 0 <= i && i < len(steps) && steps[i].kind == parameter && steps[i].held == held
	}
	switch {
	case holds(i, year) && holds(i+1, identifier):
		return "year"
	case holds(i-1, year) && holds(i, identifier):
		return "month"
	case holds(i-2, year) && holds(i-1, identifier) && holds(i, identifier):
		return "day"
	default:
		return ""
	}
}
