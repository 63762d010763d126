package apps

import "github.com/authzen-pep/authzen-pep/internal/rules/route"

// index makes the tables by which [Store.Choose] finds the apps of a new state.
func (s *Store) index(next *state) {
	next.byHost, next.byName = route.HostTable[*App]{}, map[string]*App{}
	for _, f := range next.files {
		if f.app != nil {
			next.add(f.app)
		}
	}
	for _, f := range next.files {
		s.refuse(next, f.stated)
	}
	s.refuse(next, next.orphans)
	s.admit(next)

	next.several = len(next.files)+len(next.resources) > 1
	if app, found := next.byHost.Get(route.AnyHost); found && !next.several && !next.unsynced {
		next.sole = app
	}
}

func (s *state) add(app *App) {
	s.byName[app.Name] = app
	for _, pattern := range app.patterns() {
		s.byHost.Set(pattern, app)
	}
}

// patterns lists the hosts by which the app is chosen. A tenant's is never the
// default: without hosts, only its name reaches it.
func (a *App) patterns() []string {
	if a.isTenant {
		return a.Hosts
	}
	return route.OrAnyHost(a.Hosts)
}

// Several reports whether there is more than one rules file or resource.
func (s *Store) Several() bool { return s.current.Load().several }

// Synced is false while the store waits for its first [Store.SetResources].
func (s *Store) Synced() bool { return !s.current.Load().unsynced }

// KeySet returns the JWK Set that verifies the named app's tokens, or nil if it has none.
func (s *Store) KeySet(name string) []byte {
	app := s.current.Load().byName[name]
	if app == nil || app.Token == nil {
		return nil
	}
	return app.Token.KeySet()
}
