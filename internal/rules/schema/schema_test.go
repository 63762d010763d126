// Package schema describes every key of a rules file, and makes of that the
// JSON Schema for editors and the tables of the reference. The program does
// not use it, so it has only test files. They hold the description to what the
// loader accepts, and `make generate` writes the results.
package schema

import (
	"fmt"
	"path"
	"regexp"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

// key is a key of a map in a rules file.
type key struct {
	name  string
	value value
	// doc is one table cell of Markdown.
	doc      string
	required bool
}

// value is a JSON Schema.
type value struct {
	Schema      string           `json:"$schema,omitempty"`
	Title       string           `json:"title,omitempty"`
	Description string           `json:"description,omitempty"`
	Type        []string         `json:"type,omitempty"`
	Enum        []any            `json:"enum,omitempty"`
	Pattern     string           `json:"pattern,omitempty"`
	AnyOf       []value          `json:"anyOf,omitempty"`
	Items       *value           `json:"items,omitzero"`
	Required    []string         `json:"required,omitempty"`
	Properties  map[string]value `json:"properties,omitempty"`
	// Additional is false, or the value of each member of an open map.
	Additional any `json:"additionalProperties,omitzero"`

	keys []key
}

func typed(types ...string) value { return value{Type: types} }

func listOf(item value) value { return value{Type: []string{"array"}, Items: &item} }

func mapOf(member value) value { return value{Type: []string{"object"}, Additional: member} }

func either(choices ...value) value { return value{AnyOf: choices} }

func oneOf(choices ...any) value { return value{Enum: choices} }

func oneOfTexts(choices []string) (v value) {
	for _, choice := range choices {
		v.Enum = append(v.Enum, choice)
	}
	return v
}

func object(keys ...key) value {
	v := value{Type: []string{"object"}, Properties: map[string]value{}, Additional: false, keys: keys}
	for _, k := range keys {
		k.value.Description = forEditors(k.doc)
		v.Properties[k.name] = k.value
		if k.required {
			v.Required = append(v.Required, k.name)
		}
	}
	return v
}

var link = regexp.MustCompile(`\[([^]]+)\]\(([^)]+)\)`)

// forEditors spells out the links of a cell. An editor shows a description as plain
// text, from a copy of the schema that has no manual beside it.
func forEditors(doc string) string {
	return link.ReplaceAllStringFunc(doc, func(found string) string {
		parts := link.FindStringSubmatch(found)
		label, target := parts[1], parts[2]
		if strings.HasPrefix(target, "#") {
			target = "rules.md" + target
		}
		return label + " (" + path.Join("docs/reference", target) + ")"
	})
}

func optional(name string, v value, doc string) key { return key{name, v, doc, false} }

func required(name string, v value, doc string) key { return key{name, v, doc, true} }

// JSON returns the JSON Schema of a rules file.
func JSON() ([]byte, error) {
	root := file
	root.Schema, root.Title = "http://json-schema.org/draft-07/schema#", "authzen-pep rules"
	text, err := json.Marshal(root, json.Deterministic(true), jsontext.WithIndent("  "))
	return append(text, '\n'), err
}

// Tables returns the reference's Markdown tables by name.
func Tables() map[string]string {
	tables := map[string]string{}
	for name, keys := range map[string][]key{"file": file.keys, "match": match.keys, "rule": ruleKeys, "policy": policyKeys, "openapi": openAPI.keys} {
		var table strings.Builder
		table.WriteString("| Key | Meaning |\n|---|---|\n")
		for _, k := range keys {
			if k.required {
				k.doc = "Required. " + k.doc
			}
			fmt.Fprintf(&table, "| `%s` | %s |\n", k.name, k.doc)
		}
		tables[name] = table.String()
	}
	return tables
}
