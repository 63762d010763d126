package mcp

import (
	"encoding/base64"
	"fmt"
	"math"
	"strconv"
	"strings"

	"github.com/authzen-pep/authzen-pep/internal/lib/canon"
	"github.com/authzen-pep/authzen-pep/internal/request/document"
	"github.com/authzen-pep/authzen-pep/pep"
)

// cgiName gives the name under which servers that follow CGI find a header.
var cgiName = strings.NewReplacer("_", "-", ".", "-")

// CheckHeaders refuses each line of the headers that mirror a message, if the message says otherwise.
// Older clients send none of them, so none is required.
func (m Message) CheckHeaders(headers pep.Headers, params *document.Object) error {
	var arguments *mirrored
	for _, header := range headers {
		if !strings.HasPrefix(header.Name, "mcp") {
			continue
		}
		name, agrees := cgiName.Replace(header.Name), true
		value, decodes := decoded(header.Value)
		switch parameter, isParameter := strings.CutPrefix(name, "mcp-param-"); {
		case name == "mcp-method":
			agrees = header.Value == m.Method
		case name == "mcp-name":
			agrees = decodes && value == m.Name
		case name == "mcp-protocol-version":
			version, err := member(params, "_meta", "io.modelcontextprotocol/protocolVersion")
			if err != nil {
				return err
			}
			agrees = version == nil || version == header.Value
		case isParameter:
			if arguments == nil {
				var err error
				if arguments, err = mirror(params); err != nil {
					return err
				}
			}
			agrees = decodes && arguments.has(parameter, value)
		}
		if !agrees {
			return &pep.Refusal{Code: pep.AmbiguousRequest, Detail: fmt.Sprintf("The header %.64s does not agree with the message.", header.Name), Cause: ErrMismatch}
		}
	}
	return nil
}

// decoded undoes the wrapping of a value that a header cannot carry as it is.
func decoded(value string) (_ string, ok bool) {
	inner, starts := strings.CutPrefix(value, "=?base64?")
	inner, ends := strings.CutSuffix(inner, "?=")
	if !starts || !ends {
		return value, true
	}
	data, err := base64.StdEncoding.DecodeString(inner)
	return string(data), err == nil
}

// mirrored holds the arguments that a header may mirror. Only the tool's schema says
// which header stands for which, so a header must have the value of an argument of
// its own name or, if there is none, of any.
type mirrored struct {
	names map[string]bool
	// values holds each value as text, under its argument's name and under no name.
	values map[[2]string]bool
}

func mirror(params *document.Object) (*mirrored, error) {
	all := &mirrored{names: map[string]bool{}, values: map[[2]string]bool{}}
	arguments, err := member(params, "arguments")
	object, _ := arguments.(*document.Object)
	if object == nil {
		return all, err
	}
	whole, err := object.Whole()
	all.add("", whole)
	return all, err
}

func (a *mirrored) add(name string, value any) {
	var text string
	switch value := value.(type) {
	case map[string]any:
		for name, inner := range value {
			a.add(cgiName.Replace(strings.ToLower(name)), inner)
		}
		return
	case canon.Number:
		text = string(value)
		// A header has 42 for 42.0. An integer that a float would round keeps its own spelling.
		if number, err := value.Float64(); err == nil && math.Abs(number) < 1<<53 {
			text = strconv.FormatFloat(number, 'f', -1, 64)
		}
	case string, bool:
		text = fmt.Sprint(value)
	default:
		return
	}
	a.names[name], a.values[[2]string{name, text}], a.values[[2]string{"", text}] = true, true, true
}

func (a *mirrored) has(name, value string) bool {
	if !a.names[name] {
		name = ""
	}
	return a.values[[2]string{name, value}]
}
