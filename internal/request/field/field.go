// Package field holds named values as a request sent them, repeats and odd
// spellings included, and reads them so that no app could read them otherwise.
//
// A fault stays with its field until that field is read. Every error is a
// [*pep.Refusal].
package field

import (
	"fmt"
	"iter"
	"strings"

	"github.com/authzen-pep/authzen-pep/pep"
)

// Field is one name and value.
type Field[V any] struct {
	Name  string
	Value V
	Flaw  Flaw
}

// Flaw is why apps disagree about a field. The zero Flaw is none.
type Flaw uint8

// The flaws.
const (
	// BadEscape is a "%" without two hexadecimal digits.
	BadEscape Flaw = iota + 1
	// NotText is bytes that the charset does not allow.
	NotText
	// Encoded is a transfer encoding, which only some apps undo.
	Encoded
	// Separator is a character at which only some apps end the field.
	Separator
	// Hidden is a field that only some apps see.
	Hidden
	// File is an upload, which only some apps list among the fields.
	File
	// Late is a field past the first [MaxParameters], which some apps drop.
	Late
	// Interrupted is XML text in several nodes, of which some apps read a part.
	Interrupted
)

// MaxParameters is how many parameters PHP and Express read before they silently
// drop the rest.
const MaxParameters = 1000

// Kind names a sort of field in refusals, such as "cookie".
type Kind string

func (k Kind) ambiguous(name, why string) error { return k.refuse(pep.AmbiguousRequest, name, why) }

// Misspelt refuses a field that was sent under a look-alike name.
func (k Kind) Misspelt(name string) error {
	return k.ambiguous(name, "came under another spelling, which some apps take for the same name")
}

// Repeated refuses a field that was sent with different values.
func (k Kind) Repeated(name string) error { return k.ambiguous(name, "came with two different values") }

// Flawed refuses a field for its flaw, and returns nil if there is none.
func (k Kind) Flawed(name string, flaw Flaw) error {
	switch flaw {
	case BadEscape:
		return k.refuse(pep.BadRequest, name, `has a bad escape; write "%" as %25`)
	case NotText:
		return k.refuse(pep.BadRequest, name, "is not valid text in UTF-8 or the stated charset")
	case Encoded:
		return k.ambiguous(name, "has a Content-Transfer-Encoding, which only some apps undo")
	case Separator:
		return k.ambiguous(name, `is next to a character, such as ";" in a query or "," in a cookie, that only some apps take for a separator; percent-encode it`)
	case Hidden:
		return k.ambiguous(name, "is where only some apps would find it")
	case File:
		return k.ambiguous(name, "came as a file")
	case Late:
		return k.ambiguous(name, fmt.Sprintf("comes after %d others, where some apps stop reading", MaxParameters))
	case Interrupted:
		return k.ambiguous(name, "has its text in pieces, with a comment, an instruction, an element or CDATA, and some apps read only the first")
	}
	return nil
}

func (k Kind) refuse(code pep.Code, name, why string) error {
	return &pep.Refusal{Code: code, Detail: fmt.Sprintf("The %s %.64q %s.", k, name, why)}
}

// Single reads one name as a single value.
type Single[V any] struct {
	Kind  Kind
	Name  string
	Equal func(a, b V) bool

	Value V
	Found bool
}

// Add takes in a field whose name is [Alike].
func (s *Single[V]) Add(f Field[V]) error {
	switch {
	case f.Name != s.Name:
		return s.Kind.Misspelt(s.Name)
	case f.Flaw != 0:
		return s.Kind.Flawed(s.Name, f.Flaw)
	case s.Found && !s.Equal(s.Value, f.Value):
		return s.Kind.Repeated(s.Name)
	}
	s.Value, s.Found = f.Value, true
	return nil
}

// SameText is the Equal of a [Single] of strings.
func SameText(a, b string) bool { return a == b }

const (
	// indexFrom is the length from which a list is indexed, so that a rule that
	// reads each of many fields does not take quadratic time.
	indexFrom = 32
	// indexDepth is how many subscripts the index tells apart.
	indexDepth = 4
)

// List is fields in the order sent. It is not safe for concurrent use.
type List[V any] struct {
	Fields []Field[V]

	reads int
	index map[string][]int // places, by each stem of the name's key
}

// Alike yields the fields that an app might find under the name.
func (l *List[V]) Alike(name string) iter.Seq[Field[V]] {
	return func(yield func(Field[V]) bool) {
		places, indexed := l.places(name)
		count := len(l.Fields)
		if indexed {
			count = len(places)
		}
		for i := range count {
			if indexed {
				i = places[i]
			}
			if Alike(l.Fields[i].Name, name) && !yield(l.Fields[i]) {
				return
			}
		}
	}
}

// places returns the positions of the fields that may be alike. It builds its
// index only when a long list has been read often enough for that to pay.
func (l *List[V]) places(name string) (_ []int, indexed bool) {
	l.reads++
	if len(l.Fields) < indexFrom || l.reads < indexFrom {
		return nil, false
	}
	if l.index == nil {
		l.index = make(map[string][]int, len(l.Fields))
		for i, f := range l.Fields {
			for stem := range stems(key(f.Name)) {
				l.index[stem] = append(l.index[stem], i)
			}
		}
	}
	var longest string
	for stem := range stems(key(name)) {
		longest = stem
	}
	return l.index[longest], true
}

// stems yields the prefixes of a key: for "a[b][c]", "a", "a[b]" and "a[b][c]".
func stems(key string) iter.Seq[string] {
	return func(yield func(string) bool) {
		for from, depth := 0, 0; depth <= indexDepth; depth++ {
			next := strings.IndexByte(key[from:], '[')
			if next < 0 {
				yield(key)
				return
			}
			if !yield(key[:from+next]) {
				return
			}
			from += next + 1
		}
	}
}
