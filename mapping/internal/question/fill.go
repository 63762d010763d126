package question

import (
	"bytes"
	"errors"
	"fmt"
	"sync"

	"github.com/authzen-pep/authzen-pep/authzen"
	"github.com/authzen-pep/authzen-pep/internal/lib/canon"
	"github.com/authzen-pep/authzen-pep/internal/rules/expr"
	"github.com/authzen-pep/authzen-pep/pep"
)

// maxSize bounds a question's text.
const maxSize = 256 << 10

var buffers = sync.Pool{New: func() any { return new([]byte) }}

// Fill makes the question, in the very text that [authzen.Request.Question]
// would give.
func (t Template) Fill(variables expr.Variables) (authzen.Question, error) {
	buffer, _ := buffers.Get().(*[]byte)
	text, err := t.append((*buffer)[:0], variables)
	if len(text) > maxSize {
		return "", &pep.Refusal{Code: pep.TooLarge, Detail: fmt.Sprintf("The request maps to a question of more than %d KiB.", maxSize>>10)}
	}
	*buffer = text
	defer buffers.Put(buffer)
	// Values may each be within the limit on nesting, and the question past it.
	if err == nil && bytes.Count(text, []byte("{"))+bytes.Count(text, []byte("[")) > canon.MaxDepth {
		_, err = canon.Decode(text)
	}
	if meter, ok := variables.(expr.Meter); ok && err == nil {
		err = meter.Spend(len(text))
	}
	if err != nil {
		return "", Unmappable("the question", err)
	}
	return authzen.Question(text), nil
}

// ID returns the part's id, or "" if it has none or that cannot be made.
func (p *Part) ID(variables expr.Variables) string {
	if p == nil {
		return ""
	}
	id, _ := p.id.Name(variables)
	return id
}

// Unmappable turns the error of an expression for the named field into a
// refusal, unless reading the request has already given one.
func Unmappable(field string, err error) error {
	if refusal, ok := errors.AsType[*pep.Refusal](err); ok {
		return refusal
	}
	if errors.Is(err, canon.ErrTooDeep) {
		return &pep.Refusal{Code: pep.TooLarge, Detail: fmt.Sprintf("The request maps to a value that is %v.", canon.ErrTooDeep)}
	}
	return &pep.Refusal{Code: pep.MappingError, Detail: "The request does not give what its rule needs for " + field + ".", Cause: err}
}

func (t Template) append(dst []byte, variables expr.Variables) (_ []byte, err error) {
	dst = append(dst, '{')
	for _, part := range [...]*Part{t.Subject, t.Action, t.Resource} {
		if part == nil {
			continue
		}
		if dst, err = part.append(dst, variables); err != nil {
			return dst, err
		}
		dst = append(dst, ',')
	}
	if t.Context == nil {
		return append(dst, `"context":{}}`...), nil
	}
	if dst, err = appendObject(appendKey(dst, "context"), t.Context, variables); err != nil {
		return dst, Unmappable("context", err)
	}
	return append(dst, '}'), nil
}

func (p *Part) append(dst []byte, variables expr.Variables) (_ []byte, err error) {
	if dst, err = p.appendStart(dst, variables); err != nil {
		return dst, Unmappable(p.member+"."+p.kindKey, err)
	}
	if p.id != nil {
		if dst, err = appendName(append(dst, `,"id":`...), p.id, variables, p.anyID); err != nil {
			return dst, Unmappable(p.member+".id", err)
		}
	}
	if p.properties == nil {
		return append(dst, '}'), nil
	}
	const key = `,"properties":`
	before := len(dst)
	if dst, err = appendObject(append(dst, key...), p.properties, variables); err != nil {
		return dst, Unmappable(p.member+".properties", err)
	}
	if len(dst) == before+len(key+"{}") {
		dst = dst[:before]
	}
	return append(dst, '}'), nil
}

func (p *Part) appendStart(dst []byte, variables expr.Variables) ([]byte, error) {
	if p.start != "" {
		return append(dst, p.start...), nil
	}
	dst = appendKey(append(appendKey(dst, p.member), '{'), p.kindKey)
	return appendName(dst, p.kind, variables, false)
}

func appendKey(dst []byte, name string) []byte {
	return append(append(append(dst, '"'), name...), '"', ':')
}

// appendName writes a required type, id or name.
func appendName(dst []byte, t *expr.Template, variables expr.Variables, anyValue bool) ([]byte, error) {
	name, err := t.Name(variables)
	switch {
	case anyValue && errors.Is(err, expr.ErrNotName):
		return t.AppendJSON(dst, variables)
	case err != nil:
		return dst, err
	case name == "":
		return dst, fmt.Errorf("%v is absent or empty", t.Skeleton())
	}
	return canon.AppendString(dst, name)
}

// appendObject writes a map, which is empty if the template gives nothing.
func appendObject(dst []byte, t *expr.Template, variables expr.Variables) (_ []byte, err error) {
	start := len(dst)
	if dst, err = t.AppendJSON(dst, variables); err != nil {
		return dst, err
	}
	if len(dst) == start {
		return append(dst, "{}"...), nil
	}
	if dst[start] != '{' {
		return dst, fmt.Errorf("%v does not give a map", t.Skeleton())
	}
	return dst, nil
}
