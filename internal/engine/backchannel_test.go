package engine_test

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/authzen-pep/authzen-pep/config"
	"github.com/authzen-pep/authzen-pep/e2e/rig"
	"github.com/authzen-pep/authzen-pep/internal/apps"
	"github.com/authzen-pep/authzen-pep/internal/apps/tenant"
	"github.com/authzen-pep/authzen-pep/internal/engine"
	"github.com/authzen-pep/authzen-pep/internal/engine/block"
	"github.com/authzen-pep/authzen-pep/internal/engine/proxy"
	"github.com/authzen-pep/authzen-pep/internal/sandbox/child"
	"github.com/authzen-pep/authzen-pep/pep"
)

func TestATeamsDeadKeysFailNoLogoutOfOthers(t *testing.T) {
	idp, broken := rig.NewIssuer(t), rig.NewApp(t)
	broken.HandleFunc(func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusBadGateway) })
	rules := func(more string) string {
		return fmt.Sprintf("version: 1\nidentity: [{jwt: {issuer: %q, audiences: [app]%s}}]", idp.URL(), more)
	}
	good, dead := rules(""), rules(fmt.Sprintf(", jwks_url: %q", broken.URL))
	limits, err := tenant.Load(rig.WriteFile(t, t.TempDir(), "limits.yaml", fmt.Sprintf("version: 1\ndefaults: {urls: [%q, %q]}", idp.URL(), broken.URL)))
	rig.Must(t, err)
	token, err := idp.Token("alice", "app", map[string]any{"events": map[string]any{"http://schemas.openid.net/event/backchannel-logout": map[string]any{}}})
	rig.Must(t, err)

	for name, c := range map[string]struct {
		platform        string
		teams           []string
		firstStoreFails bool
		done            bool
	}{
		"beside the platform's app":       {platform: good, teams: []string{dead}, done: true},
		"beside another team's":           {teams: []string{dead, good}, done: true},
		"alone":                           {teams: []string{dead}},
		"the platform's own keys count":   {platform: dead, teams: []string{good}},
		"a failure to store still counts": {teams: []string{good, good}, firstStoreFails: true},
	} {
		t.Run(name, func(t *testing.T) {
			var path string
			if c.platform != "" {
				path = rig.WriteFile(t, t.TempDir(), "rules.yaml", c.platform)
			}
			store, err := apps.Load(path, apps.Options{Tenants: limits, Resources: true})
			rig.Must(t, err)
			defer store.Close()
			var resources []apps.Resource
			for i, text := range c.teams {
				spec, err := config.Parse("spec.yaml", []byte(text))
				rig.Must(t, err)
				draft := store.Draft(fmt.Sprint("team", i), "app", spec, nil)
				rig.Must(t, draft.Err())
				resources = append(resources, apps.Resource{Draft: draft, UID: fmt.Sprint(i)})
			}
			store.SetResources(resources)

			var stores atomic.Int64
			var said child.Output
			err = engine.New(engine.Options{
				Apps: store, LogoutTTL: time.Hour, Logger: slog.New(slog.NewTextHandler(&said, nil)),
				StoreLogout: func(context.Context, ...block.Entry) (int, error) {
					if stores.Add(1) == 1 && c.firstStoreFails {
						return 1, errors.New("the store is down")
					}
					return 1, nil
				},
			}).LogOut(t.Context(), []byte("logout_token="+token))
			if c.done && (err != nil || stores.Load() != 1 || !strings.Contains(said.String(), "team0/app")) {
				t.Errorf("got %v after %d stores, and the log says %s", err, stores.Load(), &said)
			}
			if !c.done && proxy.RefusalOf(err).Code != pep.IdentityUnavailable {
				t.Errorf("got %v", err)
			}
		})
	}
}
