package tenant

import (
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"

	"github.com/authzen-pep/authzen-pep/internal/lib/outbound"
	"github.com/authzen-pep/authzen-pep/internal/rules/route"
)

// URLs stands for the URLs that one namespace may have the server call.
type URLs struct {
	policy    *Policy
	namespace string
}

// URLs returns those of a namespace.
func (p *Policy) URLs(namespace string) URLs { return URLs{p, namespace} }

// CheckURL says why the URL may not be called, or returns nil.
func (all URLs) CheckURL(text string) error {
	u, err := parseURL(text)
	if err != nil {
		return fmt.Errorf("the URL %w", err)
	}
	if !all.policy.of(all.namespace).mayCall(u) {
		return fmt.Errorf("the platform does not let the namespace %s call %s://%s%s", all.namespace, u.Scheme, u.Host, u.EscapedPath())
	}
	return nil
}

// parseURL refuses a URL whose path a server may take for one outside its prefix.
func parseURL(text string) (*url.URL, error) {
	u, err := outbound.ParseURL(text)
	if err != nil {
		return nil, errors.New("must be an http or https URL without a user")
	}
	if !staysInside(u.Path) {
		return nil, errors.New(`must have no "..", ";", backslash or twice escaped character in its path`)
	}
	return u, nil
}

func staysInside(path string) bool {
	return !strings.Contains(path, "..") && !strings.ContainsAny(path, `\;%`)
}

// mayCall reports whether the URL has the scheme, host and port of one that is
// allowed, and lies at or below its path.
func (l limits) mayCall(u *url.URL) bool {
	return slices.ContainsFunc(l.urls, func(text string) bool {
		allowed, err := parseURL(text)
		return err == nil && allowed.Scheme == u.Scheme && outbound.Port(allowed) == outbound.Port(u) && allowed.Hostname() != "" &&
			route.Covers(strings.ToLower(allowed.Hostname()), strings.ToLower(u.Hostname())) &&
			strings.HasPrefix(u.EscapedPath()+"/", strings.TrimSuffix(allowed.EscapedPath(), "/")+"/")
	})
}
