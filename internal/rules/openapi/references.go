package openapi

import (
	"net/url"
	"strconv"
	"strings"

	"github.com/authzen-pep/authzen-pep/config"
)

// maxReferences bounds a chain of references, and so ends a cycle.
const maxReferences = 16

// chain is a node and then each that it refers to. It is never empty.
type chain []config.Node

// get returns the first value that the nodes have for key.
func (c chain) get(key string) config.Node {
	value := c[0].Get(key)
	for _, node := range c[1:] {
		if !value.Exists() {
			value = node.Get(key)
		}
	}
	return value
}

// follow resolves references for as long as it can, and records why it cannot.
func (r *reader) follow(node config.Node) chain {
	nodes := chain{node}
	for node.IsMap() && node.Get("$ref").Exists() {
		reference := node.Get("$ref")
		pointer, local := strings.CutPrefix(text(reference), "#")
		node = r.resolve(pointer)
		switch {
		case !local:
			reference.Errorf("$ref %q leads outside this file, and is not followed; bundle the document into one file", text(reference))
		case !node.IsMap():
			reference.Errorf("$ref %q leads to no map in this file", text(reference))
		case len(nodes) > maxReferences:
			nodes[0].Errorf("$ref goes in a circle, or through more than %d others", maxReferences)
		default:
			nodes = append(nodes, node)
			continue
		}
		break
	}
	return nodes
}

// resolve returns the node at a JSON Pointer in its URL form, or an absent one.
func (r *reader) resolve(pointer string) config.Node {
	if decoded, err := url.PathUnescape(pointer); err == nil {
		pointer = decoded
	}
	rest, rooted := strings.CutPrefix(pointer, "/")
	if !rooted {
		return config.Node{}
	}
	node, end := r.document, 0
	for token := range strings.SplitSeq(rest, "/") {
		name := strings.ReplaceAll(strings.ReplaceAll(token, "~1", "/"), "~0", "~")
		node = r.index(pointer[:end], node)[name]
		if !node.Exists() {
			break
		}
		end += 1 + len(token)
	}
	return node
}

func (r *reader) index(pointer string, node config.Node) map[string]config.Node {
	members, known := r.members[pointer]
	if known {
		return members
	}
	members = map[string]config.Node{}
	if node.IsMap() {
		for key, value := range node.Entries() {
			members[text(key)] = value
		}
	} else if node.IsList() {
		for i, item := range node.Items() {
			members[strconv.Itoa(i)] = item
		}
	}
	r.members[pointer] = members
	return members
}
