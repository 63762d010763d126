package rar

import (
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/authzen-pep/authzen-pep/internal/lib/canon"
)

// grants indexes a token's evaluations, so that a question is compared only with
// those that could cover it. A part is a set of facts, and covers a part that has them
// all; an evaluation is a set of parts. Keeping the two apart stores the
// defaults of a batch once.
type grants struct {
	parts       [members]trie[fact]
	evaluations trie[*trie[fact]]
}

// fact is the identity of a part, or one of its attributes.
type fact struct {
	identity    bool
	name, value string
}

func (g *grants) add(requests []request) {
	indexed := map[*part]*trie[fact]{}
	for _, r := range requests {
		var parts [members]*trie[fact]
		for member, p := range r {
			if indexed[p] == nil {
				indexed[p] = g.parts[member].add(p.facts())
			}
			parts[member] = indexed[p]
		}
		g.evaluations.add(parts[:])
	}
}

func (g *grants) cover(question request) bool {
	covering := map[*trie[fact]]bool{}
	for member, p := range question {
		facts := map[fact]bool{}
		for _, f := range p.facts() {
			facts[f] = true
		}
		g.parts[member].subsets(facts, func(granted *trie[fact]) { covering[granted] = true })
	}
	covered := false
	g.evaluations.subsets(covering, func(*trie[*trie[fact]]) { covered = true })
	return covered
}

func (p *part) facts() []fact {
	facts := []fact{{true, p.kind, string(fingerprint(nil, p.id))}}
	for _, name := range slices.Sorted(maps.Keys(p.attributes)) {
		facts = append(facts, fact{false, name, string(fingerprint(nil, p.attributes[name]))})
	}
	return facts
}

// trie holds sets, each as the path to a node.
type trie[K comparable] struct {
	next map[K]*trie[K]
	ends bool
}

// add returns the node that stands for the set.
func (t *trie[K]) add(set []K) *trie[K] {
	for _, key := range set {
		if t.next == nil {
			t.next = map[K]*trie[K]{}
		}
		if t.next[key] == nil {
			t.next[key] = &trie[K]{}
		}
		t = t.next[key]
	}
	t.ends = true
	return t
}

// subsets visits each set whose keys are all in of.
func (t *trie[K]) subsets(of map[K]bool, visit func(*trie[K])) {
	if t.ends {
		visit(t)
	}
	keys := maps.Keys(of)
	if len(t.next) < len(of) {
		keys = maps.Keys(t.next)
	}
	for key := range keys {
		if next := t.next[key]; next != nil && of[key] {
			next.subsets(of, visit)
		}
	}
}

// fingerprint appends text that is the same for exactly the equal JSON values.
func fingerprint(dst []byte, value any) []byte {
	switch v := value.(type) {
	case string:
		return strconv.AppendQuote(dst, v)
	case bool:
		return strconv.AppendBool(dst, v)
	case canon.Number:
		return append(dst, normalNumber(string(v))...)
	case float64:
		return append(dst, normalNumber(strconv.FormatFloat(v, 'e', -1, 64))...)
	case []any:
		dst = append(dst, '[')
		for _, item := range v {
			dst = append(fingerprint(dst, item), ',')
		}
		return append(dst, ']')
	case map[string]any:
		dst = append(dst, '{')
		for _, name := range slices.Sorted(maps.Keys(v)) {
			dst = append(fingerprint(strconv.AppendQuote(dst, name), v[name]), ',')
		}
		return append(dst, '}')
	case nil:
		return append(dst, "null"...)
	}
	return append(dst, '?') // No question holds such a value.
}

// normalNumber spells 123.50 and 1.235e2 alike. It works on the digits, since
// a float would round and an exact value of 1e999999999 would fill memory.
func normalNumber(text string) string {
	mantissa, power, hasPower := strings.Cut(strings.ToLower(text), "e")
	exponent, err := strconv.ParseInt(power, 10, 32)
	if hasPower && err != nil {
		return text
	}
	sign := ""
	if rest, negative := strings.CutPrefix(mantissa, "-"); negative {
		sign, mantissa = "-", rest
	}
	whole, fraction, _ := strings.Cut(mantissa, ".")
	digits := strings.TrimRight(whole+fraction, "0")
	if digits == "" {
		return "0"
	}
	return sign + strings.TrimLeft(digits, "0") + "e" + strconv.FormatInt(exponent+int64(len(whole)-len(digits)), 10)
}
