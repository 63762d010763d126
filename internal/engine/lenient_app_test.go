package engine_test

import (
	"encoding/json"
	"mime/multipart"
	"net/url"
	"path"
	"regexp"
	"slices"
	"strings"

	"github.com/authzen-pep/authzen-pep/pep"
)

// lenientRules describes the handlers of a [lenientApp]. Each protected one has
// a public neighbour, and all else is public, so every misreading is a hole.
const lenientRules = `
version: 1
identity: [{header: {claims: {sub: x-user}}}]
rules:
  - match: {path: "/{rest...}"}
    access: public
  - match: {methods: [GET], path: /admin/users}
    evaluation: {action: {name: list}, resource: {type: thing, id: users}}
  - match: {methods: [POST], path: /admin/users}
    evaluation: {action: {name: create}, resource: {type: thing, id: users}}
  - match: {methods: [DELETE], path: "/documents/{id}"}
    evaluation: {action: {name: delete}, resource: {type: thing, id: $request.path_params.id}}
  - match: {path: /wiki/index.php, query: {page_name: login}}
    access: public
  - match: {path: /wiki/index.php}
    evaluation: {action: {name: view}, resource: {type: thing, id: "$request.query.?page_name.orValue('home')"}}
  - match: {path: /shop/legacy.do, params: {op: purge}}
    evaluation: {action: {name: purge}, resource: {type: thing, id: $request.params.id}}
  - match: {methods: [POST], path: /api/rpc, when: "request.body.?op.orValue('') == 'purge'"}
    evaluation: {action: {name: purge}, resource: {type: thing, id: $request.body.id}}
`

// lenientApp models how frameworks read a request. It shares no code with the
// product. Each field is a liberty that some of them take.
type lenientApp struct {
	CaseBlind, IgnoresFinalSlash, MergesSlashes, StripsSemicolons, FollowsOverride bool

	DecodesSlashes, ResolvesDots, FollowsOriginalURL                  bool
	BodyWins, LastWins, MangledNames, SplitsAtSemicolons, UntypedForm bool
}

// handle returns what a protected handler would do, such as "delete 7", or ""
// if none would run.
func (a lenientApp) handle(r *pep.Request) string {
	target := r.Target
	if original := r.Headers.Get("x-original-url"); original != "" && a.FollowsOriginalURL {
		target = original
	}
	rawPath, query, _ := strings.Cut(target, "?")
	params := a.params(r, query)
	method, segments := a.method(r, params), a.segments(rawPath)
	is := func(route ...string) bool {
		return slices.EqualFunc(segments, route, func(got, want string) bool {
			return want == "*" && got != "" || got == want || a.CaseBlind && strings.EqualFold(got, want)
		})
	}
	switch {
	case is("admin", "users") && (method == "GET" || method == "HEAD"):
		return "list users"
	case is("admin", "users") && method == "POST":
		return "create users"
	case is("documents", "*") && method == "DELETE":
		return "delete " + segments[1]
	case is("wiki", "index.php") && params["page_name"] == "":
		return "view home"
	case is("wiki", "index.php") && params["page_name"] != "login":
		return "view " + params["page_name"]
	case is("shop", "legacy.do") && params["op"] == "purge":
		return "purge " + params["id"]
	case is("api", "rpc") && method == "POST":
		// encoding/json is itself lenient: case-blind, and the last member wins.
		var call struct{ Op, ID string }
		if json.Unmarshal(r.Body, &call) == nil && call.Op == "purge" {
			return "purge " + call.ID
		}
	}
	return ""
}

var (
	pathParameters = regexp.MustCompile(`;[^/]*`)
	repeatedSlash  = regexp.MustCompile(`//+`)
)

func (a lenientApp) segments(raw string) []string {
	if a.StripsSemicolons {
		raw = pathParameters.ReplaceAllString(raw, "")
	}
	if a.DecodesSlashes {
		raw = strings.NewReplacer("%2F", "/", "%2f", "/", "%252F", "/", "%5C", "/", `\`, "/").Replace(raw)
	}
	if a.MergesSlashes {
		raw = repeatedSlash.ReplaceAllString(raw, "/")
	}
	if dotted := strings.ReplaceAll(raw, "%2e", "."); a.ResolvesDots && strings.Contains(dotted, "./") {
		raw = path.Clean(dotted)
	}
	if a.IgnoresFinalSlash {
		raw = strings.TrimSuffix(raw, "/")
	}
	segments := strings.Split(raw, "/")[1:]
	for i, segment := range segments {
		segments[i], _ = url.PathUnescape(segment)
	}
	return segments
}

func (a lenientApp) method(r *pep.Request, params map[string]string) string {
	if !a.FollowsOverride || r.Method != "POST" {
		return r.Method
	}
	for _, h := range r.Headers {
		if strings.Contains(h.Name, "method") {
			return strings.ToUpper(h.Value)
		}
	}
	if method := params["_method"]; method != "" {
		return strings.ToUpper(method)
	}
	return r.Method
}

func (a lenientApp) params(r *pep.Request, query string) map[string]string {
	fromQuery, fromBody := map[string]string{}, map[string]string{}
	a.parse(fromQuery, query)
	switch contentType := strings.ToLower(r.Headers.Get("content-type")); {
	case strings.HasPrefix(contentType, "application/x-www-form-urlencoded"), contentType == "" && a.UntypedForm && r.Method == "POST":
		a.parse(fromBody, string(r.Body))
	case strings.HasPrefix(contentType, "multipart/"):
		parts := multipart.NewReader(strings.NewReader(string(r.Body)), "b")
		for part, err := parts.NextPart(); err == nil; part, err = parts.NextPart() {
			value := make([]byte, 64)
			n, _ := part.Read(value)
			a.set(fromBody, part.FormName(), string(value[:n]))
		}
	}
	for name, value := range fromBody {
		if _, taken := fromQuery[name]; a.BodyWins || !taken {
			fromQuery[name] = value
		}
	}
	return fromQuery
}

func (a lenientApp) parse(params map[string]string, text string) {
	if a.SplitsAtSemicolons {
		text = strings.ReplaceAll(text, ";", "&")
	}
	for pair := range strings.SplitSeq(text, "&") {
		name, value, _ := strings.Cut(pair, "=")
		name, _ = url.QueryUnescape(name)
		value, _ = url.QueryUnescape(value)
		a.set(params, name, value)
	}
}

func (a lenientApp) set(params map[string]string, name, value string) {
	if a.MangledNames {
		name = strings.NewReplacer(".", "_", "[]", "").Replace(strings.ToLower(strings.TrimSpace(name)))
	}
	if _, taken := params[name]; a.LastWins || !taken {
		params[name] = value
	}
}
