package expr

import (
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
)

// CEL takes longer over one expression than all else does over several rules. A
// generated file has thousands that differ only in their literals, and what is
// right with some literals is right with others. So past a point a scope checks
// each outline once, and leaves the program of an expression to its first use.

// outlinesFrom is how many expressions a scope first compiles in full.
const outlinesFrom = 500

var (
	literals = regexp.MustCompile(`'[^'\r\n]*'|"[^"\r\n]*"|\b\d(?:[eE][+-]|[\w.])*`)
	// With these, literals is no guide to where they end; or their text is checked at load.
	noOutline = []string{`\`, "`", "//", `'''`, `"""`, "matches", "format", "uint"}
)

// mark starts the text that stands for a string in an outline. A function that
// checks its literal at load, such as duration, refuses it.
const mark = "§"

// compileByOutline returns nil if the source must be compiled in full.
func (s *Scope) compileByOutline(source string) *Expression {
	if slices.ContainsFunc(noOutline, func(text string) bool { return strings.Contains(source, text) }) {
		return nil
	}
	texts := map[string]string{}
	outline := literals.ReplaceAllStringFunc(source, func(literal string) string {
		if literal[0] != '\'' && literal[0] != '"' {
			if _, err := strconv.ParseInt(literal, 10, 32); err == nil {
				return "0"
			}
			return literal
		}
		name := mark + strconv.Itoa(len(texts))
		texts[name] = literal[1 : len(literal)-1]
		return literal[:1] + name + literal[:1]
	})
	model, known := s.outlines[outline]
	if !known {
		model, _ = s.compileCEL(outline) // the source's own error will say more
		s.outlines[outline] = model
	}
	if model == nil {
		return nil
	}
	e := &Expression{source: source, neverBool: model.neverBool}
	e.deferred = sync.OnceValues(func() (*Expression, error) { return s.compileCEL(source) })
	for _, path := range model.reads {
		path = slices.Clone(path)
		for i, name := range path {
			if text, marked := texts[name]; marked {
				path[i] = text
			}
		}
		e.reads = append(e.reads, path)
	}
	return e
}
