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

// notes is what a policy's annotations add to the decisions that it determines.
type notes struct {
	// context holds members of the decision's context, all but obligations.
	context         map[string]any
	obligations     []any
	obligationTypes []string
}

func readNotes(id cedar.PolicyID, policy *cedar.Policy) (notes, error) {
	annotations := map[string]string{}
	for key, value := range policy.Annotations() {
		annotations[string(key)] = string(value)
	}
	n := notes{context: map[string]any{}}
	if text, ok := annotations["context"]; ok {
		members, err := canon.DecodeObject([]byte(text))
		if err != nil {
			return n, fmt.Errorf("@context must hold a JSON object: %w", err)
		}
		if _, ok := members["obligations"]; ok {
			return n, errors.New("@context may not hold obligations; use @obligations")
		}
		maps.Copy(n.context, members)
	}
	for _, name := range []string{"reason_user", "reason_admin", "acr_values", "amr_values"} {
		text, ok := annotations[name]
		if !ok {
			continue
		}
		n.context[name] = text
		if strings.HasPrefix(name, "reason_") && strings.HasPrefix(text, "{") {
			byLanguage, err := canon.DecodeObject([]byte(text))
			if err != nil {
				return n, fmt.Errorf("@%s starts with { but is not a JSON object: %w", name, err)
			}
			n.context[name] = byLanguage
		}
	}
	if text, ok := annotations["obligations"]; ok {
		if err := n.readObligations(cmp.Or(annotations["id"], string(id)), text); err != nil {
			return n, fmt.Errorf(`@obligations must hold a JSON list of {"type", "properties"}: %w`, err)
		}
	}
	return n, nil
}

// readObligations gives each obligation that has no id one made of the policy's.
func (n *notes) readObligations(policyID, text string) error {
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
		n.obligationTypes = append(n.obligationTypes, kind)
	}
	n.obligations = items
	return nil
}
