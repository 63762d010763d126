package document

import (
	"bytes"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strings"
	"sync"

	"github.com/authzen-pep/authzen-pep/internal/lib/canon"
	"github.com/authzen-pep/authzen-pep/internal/request/charset"
	"github.com/authzen-pep/authzen-pep/internal/request/field"
)

const xmlSpace = " \t\r\n"

// Element is a parsed XML element.
type Element struct {
	name       xml.Name
	attributes []xml.Attr
	children   []*Element
	text       []byte
	// interrupted says that an app which reads just the element's first node gets
	// something other than text: a part of it, or a comment.
	interrupted bool
}

// XML parses a document that has no DTD, and returns its root. Errors quote
// nothing from the document; one is [canon.ErrTooDeep].
func XML(data []byte, charsetName string) (*Element, error) {
	data, err := xmlText(data, charsetName)
	if err != nil {
		return nil, err
	}
	dec := xml.NewDecoder(bytes.NewReader(data))
	dec.CharsetReader = func(_ string, decoded io.Reader) (io.Reader, error) { return decoded, nil }
	top := &Element{}
	if err := top.parse(dec, 0); err != nil {
		return nil, err
	}
	if len(top.children) != 1 || top.hasText() {
		return nil, errors.New("it must have one root element, and no text outside it")
	}
	return top.children[0], nil
}

var declaration = sync.OnceValue(func() *regexp.Regexp {
	return regexp.MustCompile(`^(?:\x{feff})?\s*<\?xml\s[^>]*?encoding\s*=\s*["']([^"']*)`)
})

// xmlText decodes by the stated charset or the declared one. Apps differ in
// which they prefer, so the two must agree wherever it matters.
func xmlText(data []byte, stated string) ([]byte, error) {
	match := declaration().FindSubmatch(data)
	// A declaration that reads as ASCII is not in UTF-16, though .NET often says it is.
	if match == nil || charset.IsUTF16(string(match[1])) {
		return charset.Document(data, stated)
	}
	declared, err := charset.Lookup(string(match[1]))
	if err != nil {
		return nil, err
	}
	if stated == "" {
		return charset.Document(data, string(match[1]))
	}
	if c, err := charset.Lookup(stated); err == nil && c != declared && !charset.IsASCII(data) {
		return nil, errors.New("its declaration and its Content-Type name different charsets")
	}
	return charset.Document(data, stated)
}

// parse reads the element's content, up to its end tag.
func (e *Element) parse(dec *xml.Decoder, depth int) error {
	if depth > canon.MaxDepth {
		return canon.ErrTooDeep
	}
	for first := true; ; first = false {
		token, err := dec.Token()
		if depth == 0 && errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return fmt.Errorf("bad syntax, entity or UTF-8 near byte %d", dec.InputOffset())
		}
		switch t := token.(type) {
		case xml.StartElement:
			child := &Element{name: t.Name, attributes: t.Attr}
			e.children = append(e.children, child)
			if err := child.parse(dec, depth+1); err != nil {
				return err
			}
		case xml.EndElement:
			return nil
		case xml.CharData:
			e.text, e.interrupted = append(e.text, t...), e.interrupted || !first
		case xml.Directive:
			return errors.New("a DTD is not allowed")
		default:
			e.interrupted = e.interrupted || first
		}
	}
}

func (e *Element) hasText() bool { return len(bytes.Trim(e.text, xmlSpace)) > 0 }

// Document returns an object whose one member is the element.
func (e *Element) Document() *Object {
	object := &Object{}
	object.add(e.member())
	return object
}

// member gives an element with neither attributes nor children as its text, and
// any other as an object.
func (e *Element) member() member {
	text := member{Name: "#text", Value: string(e.text)}
	if e.interrupted {
		text.Flaw = field.Interrupted
	}
	object := &Object{}
	for _, a := range e.attributes {
		if a.Name.Space != "xmlns" && a.Name != (xml.Name{Local: "xmlns"}) {
			object.add(member{Name: "@" + a.Name.Local, Value: a.Value})
		}
	}
	e.addChildren(object)
	if len(object.members.Fields) == 0 {
		return member{Name: e.name.Local, Value: text.Value, Flaw: text.Flaw}
	}
	if e.hasText() {
		object.add(text)
	}
	return member{Name: e.name.Local, Value: object}
}

// addChildren adds a member for each local name: a list, if the name repeats.
func (e *Element) addChildren(object *Object) {
	places := map[string]int{}
	for _, child := range e.children {
		m := child.member()
		place, repeated := places[m.Name]
		if !repeated {
			places[m.Name] = len(object.members.Fields)
			object.add(m)
			continue
		}
		first := &object.members.Fields[place]
		list, isList := first.Value.([]any)
		if !isList {
			list = []any{first.Value}
		}
		list = append(list, m.Value)
		first.Value, first.Flaw = list, max(first.Flaw, m.Flaw)
	}
}

// named returns the children that have this local name, in any case.
func (e *Element) named(local string) []*Element {
	var found []*Element
	for _, child := range e.children {
		if strings.EqualFold(child.name.Local, local) {
			found = append(found, child)
		}
	}
	return found
}
