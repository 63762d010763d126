//go:build extended

package module

import (
	"fmt"
	"net/http"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/authzen-pep/authzen-pep/authzen"
	"github.com/authzen-pep/authzen-pep/e2e/rig"
	"github.com/authzen-pep/authzen-pep/pep"
)

// command runs block, unblock or purge against the module.
func command(t *testing.T, s *rig.Stack, args ...string) {
	t.Helper()
	rig.Command{Args: args, Env: rig.Env{"PEP_ADMIN_ADDR": s.Server.Admin, "PEP_ADMIN_TOKEN": adminToken}}.Run(t).OK(t)
}

func TestBlocksAndPurgesReachTheModule(t *testing.T) {
	t.Parallel()
	s := start(t, rig.Env{"PEP_STATE_DIR": t.TempDir(), "PEP_CACHE_TTL": "1h"}, rig.EnvoyOptions{})
	dave, erin := s.Bearer(t, "dave"), s.Bearer(t, "erin")
	s.Get(t, "/documents/7", dave).Passed(t)
	command(t, s, "block", "dave")
	s.Get(t, "/documents/7", dave).Refused(t, pep.Blocked)
	s.Post(t, "/orders", "application/json", `{"id":"7"}`, dave).Refused(t, pep.Blocked)
	s.Get(t, "/documents/7", erin).Passed(t)

	s.Envoy.Signal(syscall.SIGKILL)
	s = s.Behind(t, rig.EnvoyOptions{Module: true})
	s.Get(t, "/documents/7", dave).Refused(t, pep.Blocked)
	command(t, s, "unblock", "dave")
	s.Get(t, "/documents/7", dave).Passed(t)
	s.Get(t, "/documents/7", erin).Passed(t)

	s.PDP.Decide(func(authzen.Request) rig.Decision { return rig.Decision{} })
	command(t, s, "purge", "--subject", s.PDP.Questions(t)[0].Subject.Type+":dave")
	s.Get(t, "/documents/7", dave).Refused(t, pep.Denied)
	s.Get(t, "/documents/7", erin).Passed(t)
}

func TestALookupWaitsOffTheWorker(t *testing.T) {
	t.Parallel()
	service, arrive := rig.NewApp(t), make(chan struct{}, 1)
	service.HandleFunc(func(w http.ResponseWriter, r *http.Request) {
		select {
		case <-arrive:
			w.Header().Set("Content-Type", "application/json")
			fmt.Fprint(w, `{"page": "Salaries"}`)
		case <-r.Context().Done():
		}
	})
	s := rig.Start(t, rig.Options{Env: rig.Env{"PEP_ADMIN_TOKEN": adminToken}, Envoy: rig.EnvoyOptions{Module: true, Command: oneWorker}, Rules: `
version: 1
identity: [{jwt: {issuer: "{{issuer}}", audiences: [app]}}]
rules:
  - {match: {path: /public}, access: public}
  - match: {path: "/revisions/{id}"}
    lookup: {revision: {url: "` + service.URL + `/{id}", path_params: {id: $request.path_params.id}, ttl: 1h}}
    evaluation: {resource: {type: page, id: $lookup.revision.page}}
    cache: {ttl: 1h}`})
	alice := s.Bearer(t, "alice")
	s.Get(t, "/revisions/2").Refused(t, pep.Unauthenticated)
	waiting := s.Open(t, head("GET /revisions/2", alice))
	rig.Eventually(t, "the lookup", func() bool { return len(service.Seen()) == 1 })
	s.Get(t, "/public").Passed(t)
	arrive <- struct{}{}
	waiting.Response(t).Passed(t)
	if asked := s.PDP.Questions(t); len(asked) != 1 || asked[0].Resource.ID != "Salaries" {
		t.Errorf("the PDP was asked %v", asked)
	}
	if got := s.Get(t, "/revisions/2", alice); got.Seen == nil || s.Logged(t, got).Cache != "hit" || len(service.Seen()) != 1 {
		t.Errorf("got %s after %d lookups", got, len(service.Seen()))
	}
	service.Close()
	command(t, s, "purge")
	s.Get(t, "/revisions/2", alice).Refused(t, pep.LookupUnavailable)
}

// Envoy sends requests whether or not the module is ready.
func TestTheDefaultFileJudgesNothingBeforeTheAccessRulesHaveCome(t *testing.T) {
	t.Parallel()
	var up atomic.Bool
	api := rig.NewApp(t)
	api.HandleFunc(func(w http.ResponseWriter, r *http.Request) {
		if !up.Load() || r.URL.Query().Has("watch") {
			w.WriteHeader(http.StatusServiceUnavailable)
			return
		}
		w.Header().Set("Content-Type", "application/json")
		fmt.Fprint(w, `{"apiVersion": "authzen-pep.github.io/v1alpha1", "kind": "AccessRulesList", "metadata": {"resourceVersion": "1"}, "items": []}`)
	})
	kubeconfig := rig.WriteFile(t, t.TempDir(), "kubeconfig", `
current-context: test
contexts: [{name: test, context: {cluster: test}}]
clusters: [{name: test, cluster: {server: "`+api.URL+`"}}]`)
	s := start(t, rig.Env{"PEP_ACCESS_RULES": "true", "KUBECONFIG": kubeconfig}, rig.EnvoyOptions{})
	ready := func() bool { return rig.Client{Addr: s.Server.Admin}.Get(t, "/readyz").Status == http.StatusOK }
	if line := s.Logged(t, s.Get(t, "/public").Refused(t, pep.Overloaded)); ready() {
		t.Errorf("the module is ready, though its log has %s", line.Text)
	}
	up.Store(true)
	rig.Eventually(t, "the first list", ready)
	s.Get(t, "/public").Passed(t)
}
