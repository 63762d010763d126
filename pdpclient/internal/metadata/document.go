package metadata

import (
	"errors"
	"fmt"
	"net/url"
	"strings"

	"github.com/authzen-pep/authzen-pep/internal/dialect"
	"github.com/authzen-pep/authzen-pep/pdpclient/internal/exchange"
)

// Document is what a PDP's metadata says. It is immutable.
type Document struct {
	Endpoints   map[dialect.Endpoint]string
	Obligations []string
}

// read validates metadata. Signed is nil unless keys are set; its values
// override the plain ones.
func (s *Source) read(plain, signed map[string]any) (*Document, error) {
	value := func(name string) any {
		if v, ok := signed[name]; ok {
			return v
		}
		return plain[name]
	}
	if id, _ := value("policy_decision_point").(string); id != s.identifier && id != s.base.String() {
		return nil, fmt.Errorf("its policy_decision_point is %.200q, not %q; the two must be identical (PEP_PDP_URL)", id, s.identifier)
	}
	document := &Document{Endpoints: map[dialect.Endpoint]string{}}
	for _, endpoint := range []dialect.Endpoint{dialect.Evaluation, dialect.Evaluations, dialect.SubjectSearch, dialect.ResourceSearch, dialect.ActionSearch} {
		stated := value(string(endpoint))
		if stated == nil || stated == "" {
			continue
		}
		text, _ := stated.(string)
		u, err := exchange.ParseURL(text, s.settings.AllowHTTP)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", endpoint, err)
		}
		// With signed metadata, an unsigned endpoint must not send calls to another server.
		if signed == nil || signed[string(endpoint)] != nil || isBelow(u, s.base) {
			document.Endpoints[endpoint] = text
		}
	}
	if value(string(dialect.Evaluation)) == nil {
		return nil, errors.New("it has no access_evaluation_endpoint")
	}
	// The obligations profile has used both names.
	for _, name := range []string{"supported_obligations", "obligations_supported"} {
		list, _ := value(name).([]any)
		for _, item := range list {
			if kind, ok := item.(string); ok {
				document.Obligations = append(document.Obligations, kind)
			}
		}
	}
	return document, nil
}

// isBelow reports whether u belongs to the PDP at base, and not to another tenant
// of its server.
func isBelow(u, base *url.URL) bool {
	return exchange.SameOrigin(u, base) && strings.HasPrefix(u.Path, base.Path+"/") && !strings.Contains(u.Path, "..")
}

// location returns where a PDP's metadata is: the well-known path between its
// host and its path, unless another place is set.
func location(base, set *url.URL) *url.URL {
	if set != nil {
		return set
	}
	const wellKnown = "/.well-known/authzen-configuration"
	return &url.URL{Scheme: base.Scheme, Host: base.Host, Path: wellKnown + base.Path, RawPath: wellKnown + base.EscapedPath()}
}
