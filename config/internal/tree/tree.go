// Package tree parses YAML and JSON into one kind of tree, with positions.
package tree

import (
	"bytes"
	"fmt"
	"unicode/utf8"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// maxDepth bounds nesting, which recursion over the tree relies on.
const maxDepth = 200

// Kind is the type of a node.
type Kind uint8

// The kinds of node.
const (
	Null Kind = iota
	Bool
	Number
	String
	List
	Map
)

// Node is a value in a file. Aliases share their anchor's node.
type Node struct {
	// Text is a scalar as it was written, less its quotes and escapes.
	Text string
	// Children holds a list's items, or a map's keys and values in turn.
	Children     []*Node
	Line, Column int
	Kind         Kind
}

// Problem is a fault at a place in a file.
type Problem struct {
	Line, Column int
	Message      string
}

// Parse reads a file's content. The tree is nil if the syntax is at fault;
// other problems, such as a repeated key, leave one that can still be read.
func Parse(data []byte, isJSON bool) (*Node, []Problem) {
	data, _, err := transform.Bytes(unicode.BOMOverride(transform.Nop), data)
	if err != nil {
		return nil, []Problem{{1, 1, err.Error()}}
	}
	if offset := invalidUTF8(data); offset >= 0 {
		line, column := (&cursor{data: data}).at(offset)
		return nil, []Problem{{line, column, "the text is not UTF-8; save the file as UTF-8"}}
	}
	if isJSON {
		return parseJSON(data)
	}
	// JSON under another name is still read as JSON, where tabs may indent.
	if bytes.HasPrefix(bytes.TrimSpace(data), []byte("{")) {
		if root, problems := parseJSON(data); root != nil {
			return root, problems
		}
	}
	return parseYAML(data)
}

func invalidUTF8(data []byte) int {
	for offset := 0; offset < len(data); {
		r, size := utf8.DecodeRune(data[offset:])
		if r == utf8.RuneError && size == 1 {
			return offset
		}
		offset += size
	}
	return -1
}

// cursor turns offsets, which must not decrease, into lines and columns.
type cursor struct {
	data                 []byte
	offset, line, column int
}

func (c *cursor) at(offset int) (line, column int) {
	for ; c.offset < min(offset, len(c.data)); c.offset++ {
		if b := c.data[c.offset]; b == '\n' {
			c.line, c.column = c.line+1, 0
		} else if utf8.RuneStart(b) {
			c.column++
		}
	}
	return c.line + 1, c.column + 1
}

// members builds a map's children, and detects repeated keys.
type members struct {
	children []*Node
	keys     map[string]*Node
}

// add adds a member and returns nil, or returns the key that is already there.
func (m *members) add(key, value *Node) *Node {
	if first := m.keys[key.Text]; first != nil {
		return first
	}
	if m.keys == nil {
		m.keys = map[string]*Node{}
	}
	m.keys[key.Text] = key
	m.children = append(m.children, key, value)
	return nil
}

func repeated(key, first *Node) Problem {
	return Problem{key.Line, key.Column, fmt.Sprintf("repeated key %q; it is also on line %d", key.Text, first.Line)}
}

func tooDeep(line, column int) Problem {
	return Problem{line, column, fmt.Sprintf("nested more than %d levels deep", maxDepth)}
}
