package routes

import (
	"net/http"
	"slices"
	"strings"
)

// minAssets is how many static files make a folder of them, or a kind of file
// in a folder that holds other things too.
const minAssets = 3

// foldAssets gathers static files under one route. Only GETs are gathered, and
// never at the top or above a route with ids, since an operator is likely to
// make such a route public.
func (n *node) foldAssets(own key) {
	known := own.kind == literal && vocabulary().assetFolders[strings.ToLower(own.text)]
	if known || own.kind == literal && own.text != "" && n.holdsOnlyAssets() {
		if requests := n.takeAssets(); requests > 0 {
			n.adopt(key{kind: files}, &node{ends: []*end{{method: http.MethodGet, requests: requests}}})
		}
		return
	}
	byExtension := map[string][]key{}
	for k := range n.children {
		if dot := strings.LastIndexByte(k.text, '.'); k.kind == literal && dot > 0 && fileTypeOf(k.text) == asset {
			byExtension[k.text[dot:]] = append(byExtension[k.text[dot:]], k)
		}
	}
	for extension, keys := range byExtension {
		if to := (key{parameter, extension}); len(keys) >= minAssets || n.children[to] != nil {
			for _, k := range keys {
				n.move(k, to, name)
			}
		}
	}
}

// holdsOnlyAssets reports whether the node is a folder with several static
// files in it, and nothing else in or below it.
func (n *node) holdsOnlyAssets() bool {
	count := 0
	for k := range n.children {
		if fileTypeOf(k.text) == asset {
			count++
		}
	}
	return count >= minAssets && n.onlyAssetsBelow()
}

func (n *node) onlyAssetsBelow() bool {
	for k, child := range n.children {
		isFile := fileTypeOf(k.text) == asset
		if !isFile && k.kind != literal || !child.onlyAssetsBelow() ||
			slices.ContainsFunc(child.ends, func(e *end) bool { return e.method != http.MethodGet || !isFile && !e.slash }) {
			return false
		}
	}
	return true
}

// takeAssets removes the GETs of static files and of folders' listings below
// the node, and returns their number.
func (n *node) takeAssets() (requests int64) {
	for k, child := range n.children {
		below := child.takeAssets()
		isFile := fileTypeOf(k.text) == asset || k.kind == literal && fileTypeOf(k.text) == document
		child.ends = slices.DeleteFunc(child.ends, func(e *end) bool {
			taken := e.method == http.MethodGet && (isFile && !e.slash || e.slash && below > 0)
			if taken {
				requests += e.requests
			}
			return taken
		})
		requests += below
		if len(child.ends)+len(child.children) == 0 {
			delete(n.children, k)
		}
	}
	return requests
}
