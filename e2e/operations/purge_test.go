package operations_test

import (
	"strings"
	"testing"

	"github.com/authzen-pep/authzen-pep/authzen"
	"github.com/authzen-pep/authzen-pep/e2e/rig"
	"github.com/authzen-pep/authzen-pep/pep"
)

const (
	adminToken = "an-admin-token"
	aliceOnly  = `{"subject":{"type":"user","id":"alice"}}`
)

func purge(t *testing.T, server *rig.Server, body string) *rig.Response {
	t.Helper()
	return rig.Client{Addr: server.Admin}.Post(t, "/cache/purge", "application/json", body, "Authorization: Bearer "+adminToken)
}

func expectPurge(t *testing.T, server *rig.Server, body, want string) {
	t.Helper()
	if got := purge(t, server, body); strings.TrimSpace(got.Body) != want {
		t.Fatalf("got %v, want %s", got, want)
	}
}

func awaitMetric(t *testing.T, server *rig.Server, sample string) {
	t.Helper()
	rig.Eventually(t, sample, func() bool {
		return strings.Contains(rig.Client{Addr: server.Admin}.Get(t, "/metrics").Body, "\nauthzen_pep_"+sample+"\n")
	})
}

func denyAll(authzen.Request) rig.Decision { return rig.Decision{} }

func TestAPurgeEndsAPermitAndShowsInTheMetrics(t *testing.T) {
	t.Parallel()
	s := rig.Start(t, rig.Options{Rules: rules, Env: rig.Env{"PEP_ADMIN_TOKEN": adminToken}})
	alice, bob := s.Bearer(t, "alice"), s.Bearer(t, "bob")
	s.Get(t, "/documents/7", alice).Passed(t)
	s.Get(t, "/documents/7", bob).Passed(t)
	s.PDP.Decide(denyAll)

	expectPurge(t, s.Server, aliceOnly, `{"purged":1,"replicas":1}`)
	s.Get(t, "/documents/7", alice).Refused(t, pep.Denied)
	s.Get(t, "/documents/7", bob).Passed(t)

	for _, sample := range []string{
		`checks_total{app="rules",code="permitted",enforced="true",rule="read"} 3`,
		`checks_total{app="rules",code="denied",enforced="true",rule="read"} 1`,
		`cache_results_total{cache="hit"} 1`, `cache_entries 2`, `cache_purged_total 1`,
		`pdp_call_duration_seconds_count{outcome="ok",replica="` + s.PDP.URL + `"} 3`,
		`pdp_replica_up{replica="` + s.PDP.URL + `"} 1`,
		`checks_waiting 0`, `rules_files_broken 0`, `decision_log_lost_lines_total 0`,
	} {
		awaitMetric(t, s.Server, sample)
	}
}
