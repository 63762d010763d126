package dryrun

import (
	"cmp"
	"strings"

	"github.com/authzen-pep/authzen-pep/config"
	"github.com/authzen-pep/authzen-pep/internal/lib/canon"
)

// Case is one request of a table.
type Case struct {
	Name     string
	Position config.Position
	spec     Spec
	// want holds the stated keys of expect, as JSON values.
	want map[string]any
}

// ReadTable reads a table. Its error has every problem of the file.
func ReadTable(path string) ([]Case, error) {
	file, err := config.ReadFile(path)
	if err != nil {
		return nil, err
	}
	if version := file.Keys("version", "tests").Get("version"); version.Required().Exists() && version.Text() != "1" {
		version.Errorf("version must be 1, the only one that this release reads")
	}
	var cases []Case
	for _, n := range file.Get("tests").Required().Items() {
		n.Keys("name", "request", "headers", "body", "claims", "lookup", "ip", "peer", "expect")
		cases = append(cases, Case{
			Name:     cmp.Or(n.Get("name").Text(), n.Get("request").Text()),
			Position: n.Position(),
			spec:     readSpec(n),
			want:     readExpect(n.Get("expect").Required()),
		})
	}
	return cases, file.Err()
}

func readSpec(n config.Node) Spec {
	spec := Spec{IP: n.Get("ip").Text(), Peer: n.Get("peer").Text()}
	line := n.Get("request").Required()
	var found bool
	if spec.Method, spec.URL, found = strings.Cut(line.Text(), " "); !found && line.Text() != "" {
		line.Errorf("request must be a method and a URL, such as GET /documents/7")
	}
	typed := false
	for name, value := range n.Get("headers").Entries() {
		spec.Headers = append(spec.Headers, name.Text()+": "+value.Text())
		typed = typed || strings.EqualFold(name.Text(), "content-type")
	}
	if body := n.Get("body"); body.IsMap() || body.IsList() {
		var err error
		if spec.Body, err = canon.Append(nil, body.Value()); err != nil {
			body.Errorf("body: %v", err)
		}
		if !typed {
			spec.Headers = append(spec.Headers, "content-type: application/json")
		}
	} else if body.Exists() {
		spec.Body = []byte(body.Text())
	}
	if claims := n.Get("claims"); claims.IsMap() {
		spec.Claims, _ = claims.Value().(map[string]any)
	} else if claims.Exists() {
		claims.Errorf("claims must be a map, such as {sub: alice}")
	}
	spec.Replies = map[string]any{}
	for name, reply := range n.Get("lookup").Entries() {
		spec.Replies[name.Text()] = reply.Value()
	}
	if _, err := spec.Request(); found && err != nil {
		n.Errorf("%v", err)
	}
	return spec
}

func readExpect(n config.Node) map[string]any {
	want := map[string]any{}
	for key, value := range n.Keys("rule", "code", "passes", "evaluations", "headers", "mcp").Entries() {
		switch key.Text() {
		case "rule", "code":
			want[key.Text()] = value.Text()
		case "passes":
			want["passes"] = value.Bool()
		case "headers":
			want["headers"] = readHeaders(value)
		case "mcp":
			want["mcp"] = value.Keys("method", "tool").Value()
		case "evaluations":
			want["evaluations"] = readQuestions(value)
		}
	}
	if n.IsMap() && len(want) == 0 {
		n.Errorf("expect must state something: rule, code, passes, evaluations, headers or mcp")
	}
	return want
}

// readHeaders keeps a null, which expects that a header is not set.
func readHeaders(n config.Node) map[string]any {
	headers := map[string]any{}
	for key, value := range n.Entries() {
		name := strings.ToLower(key.Text())
		headers[name] = nil
		if value.Value() != nil {
			headers[name] = value.Text()
		}
	}
	return headers
}

func readQuestions(n config.Node) []any {
	questions := []any{}
	for _, item := range n.Items() {
		question, _ := item.Keys("subject", "action", "resource", "context").Value().(map[string]any)
		for _, member := range question {
			// As in a rule, an id written as an integer stands for its digits.
			if entity, ok := member.(map[string]any); ok && entity["type"] != nil {
				if id, ok := entity["id"].(canon.Number); ok {
					entity["id"] = string(id)
				}
			}
		}
		questions = append(questions, question)
	}
	return questions
}
