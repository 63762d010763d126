//go:build extended

package envoy_test

import (
	"fmt"
	"os"
	"regexp"
	"testing"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/authzen-pep/authzen-pep/authzen"
	"github.com/authzen-pep/authzen-pep/e2e/rig"
	"github.com/authzen-pep/authzen-pep/pep"
)

// The scenario's three editors are known by the start of their ids.
const gatewayPolicies = `
permit (principal is identity, action == Action::"GET", resource is route);
permit (principal in role::"editor", action in [Action::"POST", Action::"PUT", Action::"DELETE"], resource is route);
`

func TestGatewayInteropThroughEnvoy(t *testing.T) {
	data, err := os.ReadFile(rig.InteropFile(t, "gateway-decisions.json"))
	if err != nil {
		t.Fatal(err)
	}
	var file struct {
		Cases []struct {
			Request  jsontext.Value `json:"request"`
			Expected bool           `json:"expected"`
		} `json:"evaluation"`
	}
	if err := json.Unmarshal(data, &file); err != nil || len(file.Cases) != 25 {
		t.Fatalf("%d cases: %v", len(file.Cases), err)
	}
	editors := map[string]bool{}
	var entities []any
	for _, id := range regexp.MustCompile(`CiRmZD[AEI]2\w+`).FindAllString(string(data), -1) {
		if !editors[id] {
			editors[id] = true
			entities = append(entities, jsontext.Value(fmt.Sprintf(`{"uid": {"type": "identity", "id": %q}, "attrs": {}, "parents": [{"type": "role", "id": "editor"}]}`, id)))
		}
	}
	entitiesText, err := json.Marshal(entities)
	if err != nil {
		t.Fatal(err)
	}
	s := rig.Start(t, rig.Options{
		Rules: preamble + fmt.Sprintf("openapi: [{file: %q}]", rig.InteropFile(t, "gateway-openapi.json")),
		PDP:   rig.CedarPDP(t, gatewayPolicies, string(entitiesText)),
		Env:   rig.Env{"PEP_CACHE_SIZE": "0"},
		Envoy: rig.EnvoyOptions{FailOpen: true},
	})

	for index, c := range file.Cases {
		question, err := authzen.ParseQuestion(c.Request)
		if err != nil {
			t.Fatal(err)
		}
		want, err := question.Request()
		if err != nil {
			t.Fatal(err)
		}
		response := s.Do(t, rig.Request{
			Method:  want.Action.Name,
			Target:  regexp.MustCompile(`\{\w+\}`).ReplaceAllString(fmt.Sprint(want.Resource.ID), "7"),
			Headers: []string{s.Bearer(t, fmt.Sprint(want.Subject.ID))},
		})
		if c.Expected {
			response.Passed(t)
		} else {
			response.Refused(t, pep.Denied)
		}
		if asked, err := s.PDP.Questions(t)[index].Question(); err != nil || asked != question {
			t.Errorf("the PDP was asked %s, want %s (%v)", asked, question, err)
		}
	}
}
