package proxyconfig

import (
	"net/http"
	"regexp"
	"slices"

	"github.com/authzen-pep/authzen-pep/internal/engine"
)

// withLogouts puts a route for back-channel logouts before the others, if an app has a login.
// Only a bootstrap gets it: in a mesh or a gateway, one buffered route changes the whole setup.
func (p Plan) withLogouts(routes []Route, all ...AppPlan) []Route {
	if p.OnDemand() || !slices.ContainsFunc(all, func(a AppPlan) bool { return a.HasLogin }) {
		return routes
	}
	logout := Route{
		Name: "back-channel logout", Buffered: true, MaxBody: engine.MaxLogout,
		Methods: []string{http.MethodPost}, Path: regexp.QuoteMeta(engine.LogoutPath),
	}
	return append([]Route{logout}, routes...)
}
