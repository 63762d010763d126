package pathfold

import (
	"cmp"
	"slices"
	"strings"
)

// place is what a segment suggests about those that follow it.
type place uint8

const (
	inNamespace  place = iota // after "/", "api" or a gRPC service come routes
	inCollection              // after "users" or "wiki" come values
	inValue                   // after a parameter
	elsewhere
)

// evidence is how many siblings it takes to call them values.
type evidence struct {
	names int
	// A count of words is enough by itself. rareWords is enough if most were hardly
	// requested, and likeWords if most have the same child.
	words, rareWords, likeWords int
}

var evidenceNeeded = [...]evidence{
	inNamespace:  {names: 20, words: 500, rareWords: 80, likeWords: 80},
	inCollection: {names: 3, words: 10, rareWords: 8, likeWords: 3},
	inValue:      {names: 3, words: 40, rareWords: 12, likeWords: 5},
	elsewhere:    {names: 5, words: 80, rareWords: 20, likeWords: 10},
}

const (
	// rare is the most requests for which a sibling counts as hardly requested.
	rare = 2
	// minPages is how many hardly requested names of a few words it takes to call them values.
	minPages = 15
	// minWordsAmongNames is how many words beside values it takes to doubt that they are routes.
	minWordsAmongNames = 8
	// A word is an outlier if it got outlierFactor times the requests of its
	// siblings. It is a route among values, such as /products/bestsellers.
	outlierFactor, maxOutliers = 20, 5
)

func placeBelow(k key) place {
	lower, words := strings.ToLower(k.text), vocabulary()
	switch {
	case k.kind != literal:
		return inValue
	case words.namespaces[lower] || isVersion(lower, "api") || isService(k.text):
		return inNamespace
	case words.collections[lower] || isPlural(lower):
		return inCollection
	default:
		return elsewhere
	}
}

// isService recognises a gRPC service, such as shop.v1.Orders.
func isService(segment string) bool {
	dot := strings.LastIndexByte(segment, '.')
	return dot > 0 && dot+1 < len(segment) && isLower(segment[0]) && isUpper(segment[dot+1])
}

// fold works from the top, since merging siblings brings their children together.
func (n *node) fold(k key, where place) {
	n.foldAssets(k)
	n.foldOwners()
	n.foldValues(where)
	if strings.EqualFold(k.text, "wiki") && n.varied != 0 {
		n.foldTitles()
	}
	n.shareValues()
	for k, child := range n.children {
		child.fold(k, placeBelow(k))
	}
	n.foldSameNamedFolders()
}

// sibling is a literal child that may be a value.
type sibling struct {
	key      key
	node     *node
	suffix   string
	requests int64
}

// foldValues turns the children that look like values into parameters, and
// reports whether there were any.
func (n *node) foldValues(where place) bool {
	names, words := n.siblings()
	n.weigh(names, words, where)
	categories := areCategories(slices.Concat(names, words), where)
	if categories {
		n.varied |= name | word
	}
	var values []sibling
	for _, s := range names {
		// One more of a kind of file that has a parameter already is no new route.
		if n.varied&name != 0 || s.suffix != "" && n.children[key{parameter, s.suffix}] != nil {
			values = append(values, s)
		}
	}
	if n.varied&word != 0 {
		values = append(values, withoutOutliers(words, names)...)
	}
	if categories {
		values = append(values, n.categoriesByRouteNames()...)
	}
	moved := n.moveValues(values)
	if category := n.children[key{kind: parameter}]; categories && category != nil {
		category.varied |= name | word
	}
	// Among values, Help beside help are two of them, and no sign that the app ignores case.
	if where == inCollection || n.varied != 0 && where != inNamespace {
		moved = n.moveValues(n.caseVariants()) || moved
	}
	return moved
}

// weigh notes whether there are enough names, or enough words, to call them values.
func (n *node) weigh(names, words []sibling, where place) {
	need := evidenceNeeded[where]
	if id := n.children[key{kind: parameter}]; id != nil && id.held&(identifier|year|date) != 0 && where == inCollection {
		// The values here are ids, so words beside them are likely to be routes.
		need.words, need.rareWords, need.likeWords = 80, 20, 20
	}
	if most(words, func(s sibling) bool { return isPlural(s.key.text) }) {
		// They are collections themselves.
		strict := evidenceNeeded[inNamespace]
		need.words, need.rareWords, need.likeWords = strict.words, strict.rareWords, strict.likeWords
	}
	if need.metByNames(names, where) && (where != inNamespace || len(names) > len(words)) {
		n.varied |= name
	}
	both := slices.Concat(names, words)
	switch {
	case need.met(words),
		n.varied&name != 0 && len(words) >= minWordsAmongNames && need.met(both),
		where == elsewhere && len(names) >= need.names && len(both) >= minPages && most(both, isRare):
		n.varied |= name | word
	}
}

func (n *node) siblings() (names, words []sibling) {
	var calls []sibling
	capitals := 0
	for _, k := range n.keys() {
		if k.kind != literal {
			continue
		}
		shape, suffix := classify(k.text, "")
		s := sibling{k, n.children[k], suffix, n.children[k].requests()}
		switch {
		case shape == name, shape == word && isContent(k.text):
			names = append(names, s)
		case shape == word:
			words = append(words, s)
		case shape == call:
			calls = append(calls, s)
		}
		if shape&(name|word) != 0 && isUpper(k.text[0]) {
			capitals++
		}
	}
	if capitals > len(calls) {
		words = append(words, calls...)
	}
	return names, words
}

// metByNames asks more of names that may be those of pages, where nothing says that values follow.
func (need evidence) metByNames(names []sibling, where place) bool {
	if where == elsewhere && most(names, mayNameAPage) {
		return len(names) >= 2*minPages || len(names) >= minPages && most(names, isRare)
	}
	return len(names) >= need.names
}

func isRare(s sibling) bool { return s.requests <= rare }

func (need evidence) met(siblings []sibling) bool {
	return len(siblings) >= need.words ||
		len(siblings) >= need.rareWords && most(siblings, isRare) ||
		len(siblings) >= need.likeWords && alike(siblings)
}

// alike reports whether most siblings have the same literal child, as
// /users/alice/repos and /users/bob/repos do. Routes share "new" and "edit" too.
func alike(siblings []sibling) bool {
	shared := map[string]int{}
	for _, s := range siblings {
		for k := range s.node.children {
			if k.kind != literal || vocabulary().verbs[k.text] {
				continue
			}
			shared[k.text]++
			if shared[k.text] >= 3 && 2*shared[k.text] > len(siblings) {
				return true
			}
		}
	}
	return false
}

func most(siblings []sibling, are func(sibling) bool) bool {
	count := 0
	for _, s := range siblings {
		if are(s) {
			count++
		}
	}
	return 2*count > len(siblings)
}

// withoutOutliers returns the words, less those that stand out.
func withoutOutliers(words, names []sibling) []sibling {
	slices.SortStableFunc(words, func(a, b sibling) int { return cmp.Compare(b.requests, a.requests) })
	var busiestName int64
	for _, s := range names {
		busiestName = max(busiestName, s.requests)
	}
	for i := min(maxOutliers, len(words)-1); i > 0; i-- {
		if words[i-1].requests >= outlierFactor*max(words[i].requests, busiestName) {
			return words[i:]
		}
	}
	return words
}

// moveValues turns the values into parameters. It skips those that differ only in
// case from a remaining literal, which the server would refuse as ambiguous.
func (n *node) moveValues(values []sibling) (moved bool) {
	staying := map[string]int{}
	for k := range n.children {
		if k.kind == literal {
			staying[foldCase(k.text)]++
		}
	}
	for _, s := range values {
		staying[foldCase(s.key.text)]--
	}
	for _, s := range values {
		if staying[foldCase(s.key.text)] == 0 {
			n.move(s.key, key{parameter, s.suffix}, name)
			moved = true
		}
	}
	return moved
}
