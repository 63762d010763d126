// Package openapi lists the operations of an OpenAPI 2.0, 3.0 or 3.1 document.
//
// It reads only what bears on routing and authorization, so a fault elsewhere,
// such as in a schema, does no harm. It never opens another file or a URL.
package openapi

import (
	"slices"
	"strings"

	"github.com/authzen-pep/authzen-pep/config"
)

const mappingKey = "x-authzen-mapping"

var methods = []string{"GET", "PUT", "POST", "DELETE", "OPTIONS", "HEAD", "PATCH", "TRACE"}

// Operation is one method of one path.
type Operation struct {
	// ID is the operationId, which may be empty or repeated.
	ID string
	// Method is in upper case. Path is as the document has it.
	Method, Path string
	// BasePath is the document's, unless the operation or its path has servers
	// of its own.
	BasePath string
	// NoSecurity says that the operation's own security is [].
	NoSecurity bool
	// Mapping is x-authzen-mapping, which may be absent. Node is the operation.
	Mapping, Node config.Node
}

// Read returns the operations in the order of the document, and its base path,
// which is empty or starts with "/" and never ends with one. Problems are
// recorded on the document.
func Read(document config.Node) (basePath string, operations []Operation) {
	if !document.Exists() || !checkVersion(document) {
		return "", nil
	}
	r := reader{document: document, members: map[string]map[string]config.Node{}, basePath: documentBasePath(document)}
	for _, paths := range r.follow(document.Get("paths").Required()) {
		for key, item := range paths.Entries() {
			if path := key.Text(); strings.HasPrefix(path, "/") {
				r.readPath(path, item)
			} else if path != "$ref" && !strings.HasPrefix(path, "x-") {
				key.Errorf(`the path %q must start with "/"`, path)
			}
		}
	}
	return r.basePath, r.operations
}

func checkVersion(document config.Node) bool {
	if !document.IsMap() || !document.Get("openapi").Exists() && !document.Get("swagger").Exists() {
		document.Errorf(`not an OpenAPI document: it has neither "openapi" nor "swagger" at the top`)
		return false
	}
	stated := document.Get("openapi")
	if !stated.Exists() {
		stated = document.Get("swagger")
	}
	for _, known := range [...]string{"2.0.", "3.0.", "3.1."} {
		if strings.HasPrefix(text(stated)+".", known) {
			return true
		}
	}
	stated.Errorf("OpenAPI %q is not supported; convert the document to 2.0, 3.0 or 3.1", text(stated))
	return false
}

type reader struct {
	document config.Node
	// members indexes each map and list that a $ref has passed through, by its
	// JSON Pointer, so that many references into one large map take linear time.
	members    map[string]map[string]config.Node
	basePath   string
	operations []Operation
}

// readPath reads a path item, whose own members come before those of the items
// that it refers to.
func (r *reader) readPath(path string, item config.Node) {
	if isNull(item) {
		return
	}
	items := r.follow(item)
	if misplaced := items.get(mappingKey); misplaced.Exists() {
		misplaced.Errorf("%s belongs on an operation, such as get, not on a path", mappingKey)
	}
	basePath := serversBasePath(items.get("servers"), r.basePath)
	seen := map[string]bool{}
	for _, item := range items {
		for key, node := range item.Entries() {
			if method := strings.ToUpper(key.Text()); slices.Contains(methods, method) && !seen[method] && !isNull(node) {
				seen[method] = true
				r.readOperation(Operation{Method: method, Path: path, BasePath: basePath, Node: node})
			}
		}
	}
}

func (r *reader) readOperation(o Operation) {
	nodes := r.follow(o.Node)
	security := nodes.get("security")
	mappings := r.follow(nodes.get(mappingKey))
	o.ID = text(nodes.get("operationId"))
	o.BasePath = serversBasePath(nodes.get("servers"), o.BasePath)
	o.NoSecurity = security.IsList() && len(security.Items()) == 0
	o.Mapping = mappings[len(mappings)-1]
	for _, reference := range mappings[:len(mappings)-1] {
		reference.Keys("$ref")
	}
	r.operations = append(r.operations, o)
}

// isNull reports whether the node is absent or null.
func isNull(n config.Node) bool { return !n.IsMap() && !n.IsList() && n.Value() == nil }

// text returns a scalar's text, and "" for any other node.
func text(n config.Node) string {
	if n.IsMap() || n.IsList() || isNull(n) {
		return ""
	}
	return n.Text()
}
