package mapping_test

import (
	"context"
	"fmt"
	"log"

	"github.com/authzen-pep/authzen-pep/config"
	"github.com/authzen-pep/authzen-pep/mapping"
	"github.com/authzen-pep/authzen-pep/pep"
)

func Example() {
	file, err := config.Parse("rules.yaml", []byte(`
version: 1
rules:
  - match: {methods: [GET], path: "/documents/{id}"}
    evaluation:
      action: {name: can_read}
      resource: {type: document, id: $request.path_params.id}
`))
	if err != nil {
		log.Fatal(err)
	}
	rules, err := mapping.Compile(file, mapping.Options{})
	if err != nil {
		log.Fatal(err)
	}
	match, err := rules.Match(&pep.Request{Method: "GET", Host: "docs.example.com", Target: "/documents/7"})
	if err != nil {
		log.Fatal(err)
	}
	match.Token = map[string]any{"sub": "alice"}
	fmt.Println(match.Questions(context.Background()))
	// Output: [{"subject":{"type":"identity","id":"alice"},"action":{"name":"can_read"},"resource":{"type":"document","id":"7"},"context":{}}] <nil>
}
