package pathfold

import (
	"net/http"
	"slices"
	"strings"
)

// gitSuffix ends the name of a repository, as in /OWNER/REPO.git/info/refs.
const gitSuffix = ".git"

// foldOwners turns the segments before the names of git repositories into a
// parameter, once there are two. Whatever they look like, they are owners.
func (n *node) foldOwners() {
	repository := key{parameter, gitSuffix}
	var owners []key
	for _, k := range n.keys() {
		if k.kind != rest && n.children[k].children[repository] != nil {
			owners = append(owners, k)
		}
	}
	if len(owners) < 2 {
		return
	}
	for _, k := range owners {
		if k.kind != literal {
			continue
		}
		if shape, _ := classify(k.text, ""); shape != route {
			n.move(k, key{kind: parameter}, name)
			continue
		}
		// An owner called "admin" must not take the routes of that name with it.
		owner := n.children[k]
		n.adopt(key{kind: parameter}, &node{held: name, children: map[key]*node{repository: owner.children[repository]}})
		delete(owner.children, repository)
	}
}

const (
	// It takes minCategories siblings, with titlesEach titles on average, to call them categories.
	// Twice as many need half the titles, if those were hardly requested.
	minCategories, titlesEach = 6, 4
	// topCategories is the number for the top of a site or an API.
	topCategories = 20
)

// areCategories reports whether the siblings are the first of two levels of values,
// as in /browse/CATEGORY/TITLE. Sections of an app differ from those: their pages
// have ids, take forms or have the usual names of routes.
func areCategories(siblings []sibling, where place) bool {
	var categories, titles int
	var requests int64
	for _, s := range siblings {
		if count := s.node.titles(); count > 0 {
			categories, titles, requests = categories+1, titles+count, requests+s.requests
		}
	}
	needed := minCategories
	if where == inNamespace {
		needed = topCategories
	}
	sparse := categories >= 2*needed && 2*titles >= titlesEach*categories && requests <= rare*int64(titles)
	return 4*categories >= 3*len(siblings) && (categories >= needed && titles >= titlesEach*categories || sparse)
}

// categoriesByRouteNames returns the children such as "health" and "history" that, beside
// categories, hold titles too. Verbs and the names of sections, such as "admin", stay routes.
func (n *node) categoriesByRouteNames() (list []sibling) {
	words := vocabulary()
	for _, k := range n.keys() {
		lower := strings.ToLower(k.text)
		if k.kind == literal && words.routes[lower] && !words.namespaces[lower] && n.children[k].titles() > 0 {
			list = append(list, sibling{key: k})
		}
	}
	return list
}

// titles counts the children that are only read and may be values, and is 0 unless most are.
func (n *node) titles() (count int) {
	for k, child := range n.children {
		shape := child.held
		if k.kind == literal {
			shape, _ = classify(k.text, "")
		}
		if shape&(name|word|odd) != 0 && child.onlyRead() {
			count++
		}
	}
	if 4*count < 3*len(n.children) {
		return 0
	}
	return count
}

func (n *node) onlyRead() bool {
	for _, e := range n.ends {
		if e.method != http.MethodGet {
			return false
		}
	}
	return len(n.ends) > 0
}

// isIdentifier recognises a programmer's name for a page, such as staffSalaryTable.
func isIdentifier(s string) bool {
	const shortestWord = 2
	run := 0
	for i := range len(s) {
		switch {
		case isLower(s[i]):
			run++
		case isUpper(s[i]) && run >= shortestWord:
			run = 1
		default:
			return false
		}
	}
	return run >= shortestWord && len(s) <= longestRouteName
}

// mayNameAPage recognises a few words without digits, such as staff-salary-table.
// Programmers name routes that way, as authors do posts.
func mayNameAPage(s sibling) bool {
	const mostWords = 4
	stem := strings.TrimSuffix(s.key.text, s.suffix)
	c := countChars(stem)
	isWebPage := s.suffix == "" || strings.HasPrefix(strings.ToLower(s.suffix), ".htm")
	return isWebPage && c.digits+c.others == 0 && c.words <= mostWords && len(stem) <= longestRouteName
}

// caseVariants returns the children that differ from another only in case.
func (n *node) caseVariants() (variants []sibling) {
	spellings := map[string]int{}
	for k := range n.children {
		if k.kind == literal {
			spellings[foldCase(k.text)]++
		}
	}
	for _, k := range n.keys() {
		if k.kind == literal && spellings[foldCase(k.text)] > 1 {
			_, suffix := classify(k.text, "")
			variants = append(variants, sibling{key: k, suffix: suffix})
		}
	}
	return variants
}

// foldTitles takes all that starts with a capital in a wiki for a page, even Help or File:Map.png.
func (n *node) foldTitles() {
	for _, k := range n.keys() {
		if k.kind == parameter && k.text != "" && k.text != gitSuffix || k.kind == literal && isUpper(k.text[0]) && fileTypeOf(k.text) != script {
			n.move(k, key{kind: parameter}, name)
		}
	}
}

// foldSameNamedFolders applies what /view/Main/{name} has shown to /edit/Main/HomePage. It
// takes only names and capitalized words, which are seldom routes.
func (n *node) foldSameNamedFolders() {
	holdsNames := map[key]bool{}
	for _, child := range n.children {
		for k, grandchild := range child.children {
			holdsNames[k] = holdsNames[k] || k.kind == literal && grandchild.varied&name != 0
		}
	}
	for _, child := range n.children {
		for k, grandchild := range child.children {
			if !holdsNames[k] || grandchild.varied&name != 0 {
				continue
			}
			names, words := grandchild.siblings()
			words = slices.DeleteFunc(words, func(s sibling) bool { return !isUpper(s.key.text[0]) })
			grandchild.moveValues(append(names, words...))
		}
	}
}

// minShared is how many words it takes to say that two places hold the same values.
const minShared = 5

// shareValues applies what /lists/{name} shows to /archives/NAME, if most of the
// words there are values here too.
func (n *node) shareValues() {
	values := map[key]bool{}
	for k, child := range n.children {
		if len(child.children) < minShared {
			continue
		}
		names, words := child.siblings()
		trial := node{children: child.children}
		if trial.weigh(names, words, placeBelow(k)); trial.varied&word != 0 {
			for _, s := range slices.Concat(names, withoutOutliers(words, names)) {
				values[s.key] = true
			}
		}
	}
	if len(values) == 0 {
		return
	}
	for _, child := range n.children {
		names, words := child.siblings()
		own := slices.Concat(names, words)
		shared := slices.DeleteFunc(slices.Clone(own), func(s sibling) bool { return !values[s.key] })
		if len(shared) >= minShared && 2*len(shared) > len(own) {
			child.varied |= name | word
		}
	}
}
