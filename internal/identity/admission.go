package identity

import (
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/authzen-pep/authzen-pep/config"
	"github.com/authzen-pep/authzen-pep/internal/rules/expr"
	"github.com/authzen-pep/authzen-pep/pep"
)

// fixedClaims say where a token comes from and who may use it, so no template changes them.
var fixedClaims = []string{"iss", "aud", "exp", "cnf"}

// admission is what the sources of tokens share: the step from verified claims to an identity.
type admission struct {
	types   []string // nil: any kind of credential
	overlay *expr.Template
	binding *bindingRules
}

// readAdmission reads the keys type, claims, dpop and mtls of a source.
func readAdmission(n config.Node) admission {
	a := admission{binding: readBindingRules(n), overlay: claimsTemplate(expr.NewScope("token"), n.Get("claims"), "{sub: $token.email}")}
	for _, item := range oneOrMore(n.Get("type")) {
		a.types = append(a.types, mediaType(item.Required().Text()))
	}
	if claims := n.Get("claims"); claims.IsMap() {
		for name := range claims.Entries() {
			if slices.Contains(fixedClaims, name.Text()) {
				name.Errorf("claims cannot change %s; give the claim another name", name.Text())
			}
		}
	}
	return a
}

// admit takes the claims of a verified token, and the typ of its header if that is known.
func (a *admission) admit(typ any, verified map[string]any, rank int) (*Identity, error) {
	if err := checkKind(a.types, typ, verified); err != nil {
		return nil, err
	}
	claims, err := a.overlaid(verified)
	if err != nil {
		return nil, &pep.Refusal{Code: pep.InvalidToken, Detail: "The token lacks a claim that is needed, or has one of another form.", Cause: fmt.Errorf("claims: %w", err)}
	}
	id := newIdentity(claims, rank)
	id.rules, id.binding, id.grant = a.binding, a.binding.of(verified), grantOf(verified)
	return id, nil
}

// overlaid lays the template's members over the claims. One that is null changes nothing.
func (a *admission) overlaid(verified map[string]any) (map[string]any, error) {
	if a.overlay == nil {
		return verified, nil
	}
	value, err := a.overlay.Value(expr.Map{"token": verified})
	if err != nil {
		return nil, err
	}
	members, ok := value.(map[string]any)
	if !ok {
		return nil, errors.New("it gives no map")
	}
	claims := maps.Clone(verified)
	for name, member := range members {
		if !slices.Contains(fixedClaims, name) {
			claims[name] = member
		}
	}
	return claims, nil
}

// reads reports whether the template for the subject names this claim.
func (a *admission) reads(claim string) bool {
	return slices.ContainsFunc(a.overlay.Member("sub").Reads(), func(path []string) bool { return len(path) > 1 && path[1] == claim })
}
