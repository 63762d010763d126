package learn

import (
	"net/http"
	"regexp"
	"slices"
	"strings"

	"github.com/authzen-pep/authzen-pep/internal/cli/pathfold"
)

// guards returns, for each route, the parameters that dispatch on related routes though none
// of its own requests had them. A wiki whose log has /index.php?action=edit also
// takes /wiki/Page?action=delete, which must not pass for viewing the page.
func guards(routes []pathfold.Route, folders pageFolders) [][]string {
	byKind := map[bool][]string{}
	paths := map[string]bool{}
	for _, r := range routes {
		if kind := isAPI(r.Path); r.Dispatch != nil && r.Dispatch.Sure() {
			byKind[kind], paths[r.Path] = append(byKind[kind], r.Dispatch.Name), true
		}
	}
	for kind, names := range byKind {
		slices.Sort(names)
		byKind[kind] = slices.Compact(names)
	}
	list := make([][]string, len(routes))
	for i, r := range routes {
		var isRelated bool
		switch {
		case r.Static: // It would take the requests that a page beside or below it lets go.
			isRelated = folders.hold(r)
		case r.Method == http.MethodGet:
			isRelated = true
		default: // A guard makes the proxy send bodies, so uploads and other forms are spared.
			isRelated = paths[r.Path] || r.Script || r.Resource != nil && r.Resource.Type == "page"
		}
		if isRelated {
			list[i] = slices.DeleteFunc(slices.Clone(byKind[isAPI(r.Path)]), func(name string) bool { return slices.Contains(r.Had, name) })
		}
	}
	return list
}

var apiPath = regexp.MustCompile(`^/(api|rest|v\d+)/`)

// isAPI tells an app's API from its pages. A parameter that dispatches in one seldom does in the other.
func isAPI(path string) bool { return apiPath.MatchString(path) }

// pageFolders has the folders, but for the root, in or below which a route is not static.
type pageFolders map[string]bool

// hold reports whether the route is for static files in one of the folders.
func (f pageFolders) hold(r pathfold.Route) bool {
	return r.Static && f[r.Path[:strings.LastIndexByte(r.Path, '/')]]
}

func foldersWithPages(routes []pathfold.Route) pageFolders {
	folders := pageFolders{}
	for _, r := range routes {
		for i, c := range r.Path {
			if c == '/' && i > 0 && !r.Static && r.Method == http.MethodGet {
				folders[r.Path[:i]] = true
			}
		}
	}
	return folders
}
