package pathfold

// A branch that holds more than 1/heavyShare of the tree is shrunk by itself, so
// that the smaller branches beside it keep their detail.
const heavyShare = 8

// shrink folds the tree until its size is at most target, or it is one chain.
func (t *Tree) shrink(target int) {
	t.size = t.root.size()
	for t.size > target {
		before := t.size
		at, place := t.heaviest()
		if !at.foldValues(place) {
			at.flatten()
		}
		t.size = t.root.size()
		if t.size < before {
			continue
		}
		for at := t.root; at != nil; at = at.children[key{kind: parameter}] {
			at.flatten()
		}
		t.size = t.root.size()
		return
	}
}

// heaviest finds the node at which much of the tree spreads into small branches.
func (t *Tree) heaviest() (*node, place) {
	at, where := t.root, inNamespace
	for {
		var best key
		most := 0
		for _, k := range at.keys() {
			if size := at.children[k].size(); size > most {
				best, most = k, size
			}
		}
		onlyWay := len(at.children) == 1 && most > at.ownSize()
		if most <= t.size/heavyShare && !onlyWay {
			return at, where
		}
		at, where = at.children[best], placeBelow(best)
	}
}

// flatten gives up what takes the most room at a node: the values of its
// dispatch parameters, or the difference between its children.
func (n *node) flatten() {
	if 2*n.ownSize() > n.size() {
		for _, e := range n.ends {
			e.dropDispatch()
		}
		return
	}
	n.varied = anyShape
	for _, k := range n.keys() {
		if to := (key{kind: parameter}); k.kind <= parameter && k != to {
			n.move(k, to, word)
		}
	}
}

// size counts the nodes, ends and dispatch values at and below the node.
func (n *node) size() int {
	size := n.ownSize()
	for _, child := range n.children {
		size += child.size()
	}
	return size
}

func (n *node) ownSize() int {
	size := 1 + len(n.ends)
	for _, e := range n.ends {
		for _, u := range e.uses {
			size += 1 + len(u.values)
		}
	}
	return size
}
