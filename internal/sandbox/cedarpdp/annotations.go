package cedarpdp

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"strings"

	"github.com/cedar-policy/cedar-go"

	"github.com/authzen-pep/authzen-pep/internal/lib/canon"
)

// annotations holds what a policy's annotations add to the decisions that it determines.
type annotations struct {
	// context holds members of the decision's context, all but obligations.
	context         map[string]any
	obligations     []any
	obligationTypes []string
}

func readAnnotations(id cedar.PolicyID, policy *cedar.Policy) (annotations, error) {
	texts := map[string]string{}
	for key, value := range policy.Annotations() {
		texts[string(key)] = string(value)
	}
	a := annotations{context: map[string]any{}}
	if text, ok := texts["context"]; ok {
		members, err := canon.DecodeObject([]byte(text))
		if err != nil {
			return a, fmt.Errorf("@context must hold a JSON object: %w", err)
		}
		if _, ok := members["obligations"]; ok {
			return a, errors.New("@context may not hold obligations; use @obligations")
		}
		maps.Copy(a.context, members)
	}
	for _, name := range []string{"reason_user", "reason_admin", "acr_values", "amr_values"} {
		text, ok := texts[name]
		if !ok {
			continue
		}
		a.context[name] = text
		if strings.HasPrefix(name, "reason_") && strings.HasPrefix(text, "{") {
			byLanguage, err := canon.DecodeObject([]byte(text))
			if err != nil {
				return a, fmt.Errorf("@%s starts with { but is not a JSON object: %w", name, err)
			}
			a.context[name] = byLanguage
		}
	}
	if text, ok := texts["obligations"]; ok {
		if err := a.readObligations(cmp.Or(texts["id"], string(id)), text); err != nil {
			return a, fmt.Errorf(`@obligations must hold a JSON list of {"type", "properties"}: %w`, err)
		}
	}
	return a, nil
}

// readObligations gives each obligation that has no id one made of the policy's.
func (a *annotations) readObligations(policyID, text string) error {
	value, err := canon.Decode([]byte(text))
	if err != nil {
		return err
	}
	items, ok := value.([]any)
	if !ok {
		return errors.New("it is not a list")
	}
	for index, item := range items {
		obligation, _ := item.(map[string]any)
		kind, _ := obligation["type"].(string)
		if kind == "" {
			return fmt.Errorf("item %d has no type", index+1)
		}
		if obligation["id"] == nil {
			obligation["id"] = fmt.Sprintf("%s-%d", policyID, index+1)
		}
		a.obligationTypes = append(a.obligationTypes, kind)
	}
	a.obligations = items
	return nil
}
