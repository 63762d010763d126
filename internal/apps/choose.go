package apps

import (
	"errors"
	"fmt"
	"net/netip"
	"strconv"
	"strings"

	"github.com/authzen-pep/authzen-pep/internal/request"
	"github.com/authzen-pep/authzen-pep/internal/rules/route"
	"github.com/authzen-pep/authzen-pep/pep"
)

var (
	errSpelling = &pep.Refusal{
		Code: pep.AmbiguousRequest, Detail: "The host is spelled in a way that may be taken for another app's; leave out any final dot, and any port that is not a plain number.",
	}
	errNotSynced = &pep.Refusal{
		Code: pep.Overloaded, Detail: "The rules have not been loaded yet.", Cause: errors.New("the first list of AccessRules has not come from the API server"),
	}
)

// Choose returns the app that judges a request: the one that the proxy names, or
// else the one that takes its host. With an error, the request is to be refused,
// and the app only says how.
func (s *Store) Choose(r *pep.Request) (*App, error) {
	current := s.current.Load()
	if name, named := r.Extensions[request.AppExtension]; named {
		return s.named(current, name, r.Host)
	}
	if current.sole != nil {
		return current.sole, nil
	}
	// A host that could be any app's goes to none, so that no app's shadow mode passes it.
	host, err := request.Host(r.Host)
	if err != nil {
		return s.fallback, nil //nolint:nilerr // Its rules refuse the host, and say why.
	}
	app := s.byHost(current, host)
	if _, exact := current.byHost.Get(host); current.unsynced && (!exact || host == route.AnyHost) {
		return s.fallback, errNotSynced
	}
	if current.several && mayMislead(r.Host, len(app.Hosts) > 0) {
		return s.fallback, errSpelling
	}
	return app, nil
}

// For returns the app that takes an authority, however that is spelled. If none
// does, it is one without name or rules.
func (s *Store) For(authority string) *App {
	current := s.current.Load()
	if current.sole != nil {
		return current.sole
	}
	host, err := request.Host(authority)
	if err != nil {
		return s.fallback
	}
	return s.byHost(current, host)
}

func (s *Store) byHost(current *state, host string) *App {
	for app := range current.byHost.Matching(host) {
		return app
	}
	return s.fallback
}

func (s *Store) named(current *state, name, authority string) (*App, error) {
	app := current.byName[name]
	switch {
	case app == nil && current.unsynced:
		return s.fallback, errNotSynced
	case app == nil:
		return s.fallback, &pep.Refusal{
			Code: pep.Misconfigured, Detail: "There are no rules for this app.",
			Cause: fmt.Errorf("the proxy names the app %q, and no rules in force have that name; mend those rules, or the name in the proxy's configuration", name),
		}
	}
	// The app's own rules refuse a malformed host.
	if host, err := request.Host(authority); err == nil && !covers(app.Hosts, host) {
		return app, &pep.Refusal{
			Code: pep.NoRule, Detail: "This app does not serve that host.",
			Cause: fmt.Errorf("the proxy names the app %q, whose hosts do not include the request's", name),
		}
	}
	return app, nil
}

// mayMislead reports whether a router may read another host in a well-formed
// authority than we do. Some take the brackets off any name. Where we find a host
// that an app lists, one that keeps a final dot or an odd port takes its default route.
func mayMislead(authority string, listed bool) bool {
	if inner, bracketed := strings.CutPrefix(authority, "["); bracketed {
		inner, authority, _ = strings.Cut(inner, "]")
		if address, err := netip.ParseAddr(inner); err != nil || !address.Is6() {
			return true
		}
	}
	name, port, hasPort := strings.Cut(authority, ":")
	if !listed || !hasPort {
		return listed && strings.HasSuffix(name, ".")
	}
	_, err := strconv.ParseUint(port, 10, 16)
	return strings.HasSuffix(name, ".") || err != nil || port[0] == '0'
}
