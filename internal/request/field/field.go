// Package field holds named values as a request sent them, repeats and odd
// spellings included, and reads them so that no app could read them otherwise.
//
// A fault stays with its field until that field is read. Every error is a
// [*pep.Refusal].
package field

import (
	"errors"
	"fmt"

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
	// Mislabelled is text that an app reads otherwise if it ignores the stated charset.
	Mislabelled
	// Unread is a field of a body that the app may not parse at all.
	Unread
	// OtherMethod is [Unread], because of the request's method.
	OtherMethod
	// Null is a null or an empty list in JSON that the app merges into its parameters.
	// It is no value, but may replace one.
	Null
)

// MayBeMissed reports whether apps find the field as it is, if they find it at all.
func (f Flaw) MayBeMissed() bool { return f == Unread || f == OtherMethod }

// MaxParameters is how many parameters PHP and Express read before they silently
// drop the rest.
const MaxParameters = 1000

// Kind names a sort of field in refusals, such as "cookie".
type Kind string

// Ambiguous refuses a field. The reason continues a sentence that starts with its name.
func (k Kind) Ambiguous(name, why string) error { return k.refusal(pep.AmbiguousRequest, name, why) }

// Misspelt refuses a field that was sent under a look-alike name.
func (k Kind) Misspelt(name string) error {
	return k.Ambiguous(name, "came under another spelling, which some apps take for the same name")
}

// Repeated refuses a field that was sent with different values.
func (k Kind) Repeated(name string) error { return k.Ambiguous(name, "came with two different values") }

// Flawed refuses a field for its flaw, and returns nil if there is none.
func (k Kind) Flawed(name string, flaw Flaw) error {
	switch flaw {
	case BadEscape:
		return k.refusal(pep.BadRequest, name, `has a bad escape; write "%" as %25`)
	case NotText:
		return k.refusal(pep.BadRequest, name, "is not valid text in UTF-8 or the stated charset")
	case Encoded:
		return k.Ambiguous(name, "has a Content-Transfer-Encoding, which only some apps undo")
	case Separator:
		return k.Ambiguous(name, `is next to a character, such as ";" in a query or "," in a cookie, that only some apps take for a separator; percent-encode it`)
	case Hidden:
		return k.Ambiguous(name, "is where only some apps would find it")
	case File:
		return k.Ambiguous(name, "came as a file")
	case Late:
		return k.Ambiguous(name, fmt.Sprintf("comes after %d others, where some apps stop reading", MaxParameters))
	case Interrupted:
		return k.Ambiguous(name, "has its text in pieces, with a comment, an instruction, an element or CDATA, and some apps read only the first")
	case Mislabelled:
		return k.Ambiguous(name, "is labelled with a charset that only some apps heed; use UTF-8")
	case Unread:
		return k.Ambiguous(name, "is in a body that the app may not read, given its type, encoding or size")
	case Null:
		return k.Ambiguous(name, "has a value, but is also null or empty in the JSON body")
	case OtherMethod:
		refusal := k.refusal(pep.AmbiguousRequest, name, "is in a form, and the app may read none on this method")
		refusal.Cause = errors.New("if the app does read such forms, list the method in app.form_methods")
		return refusal
	}
	return nil
}

func (k Kind) refusal(code pep.Code, name, why string) *pep.Refusal {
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

// Text reads one name among the fields as a single text.
func (k Kind) Text(name string, fields []Field[string]) (value string, found bool, err error) {
	read := Single[string]{Kind: k, Name: name, Equal: SameText}
	for _, f := range fields {
		if !Alike(f.Name, name) {
			continue
		}
		if err := read.Add(f); err != nil {
			return "", false, err
		}
	}
	return read.Value, read.Found, nil
}
