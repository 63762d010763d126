//go:build extended

package operations_test

import (
	"net/http"
	"testing"

	"github.com/authzen-pep/authzen-pep/authzen"
	"github.com/authzen-pep/authzen-pep/e2e/rig"
	"github.com/authzen-pep/authzen-pep/pep"
)

// startReplicas starts three servers, each behind its own Envoy, that share
// the rules, the PDP, the app and Valkey.
func startReplicas(t *testing.T, valkey *rig.Valkey, rules string) []*rig.Stack {
	t.Helper()
	first := rig.Start(t, rig.Options{Rules: rules, Env: rig.Env{
		"PEP_ADMIN_TOKEN": adminToken, "PEP_VALKEY_URL": valkey.URL, "PEP_VALKEY_CA_FILE": valkey.CAFile,
	}})
	replicas := []*rig.Stack{first}
	for range 2 {
		next := *first
		next.Server = rig.Serve(t, first.Server.Env)
		replicas = append(replicas, next.Behind(t, rig.EnvoyOptions{}))
	}
	awaitSubscribed(t, replicas, "1")
	return replicas
}

func awaitSubscribed(t *testing.T, replicas []*rig.Stack, value string) {
	t.Helper()
	for _, s := range replicas {
		awaitMetric(t, s.Server, "valkey_subscribed "+value)
	}
}

// expectEverywhere asks each replica for a document.
func expectEverywhere(t *testing.T, replicas []*rig.Stack, user string, want pep.Code) {
	t.Helper()
	for _, s := range replicas {
		if reply := s.Get(t, "/documents/7", s.Bearer(t, user)); want == pep.Permitted {
			reply.Passed(t)
		} else {
			reply.Refused(t, want)
		}
	}
}

func TestAPurgeReachesEveryReplicaAndAnOutageOfValkeyLosesNone(t *testing.T) {
	t.Parallel()
	valkey := rig.StartValkey(t)
	replicas := startReplicas(t, valkey, rules)
	expectEverywhere(t, replicas, "alice", pep.Permitted)
	expectEverywhere(t, replicas, "bob", pep.Permitted)
	replicas[0].PDP.Decide(denyAll)

	expectPurge(t, replicas[1].Server, aliceOnly, `{"purged":1,"replicas":3}`)
	expectEverywhere(t, replicas, "alice", pep.Denied)
	expectEverywhere(t, replicas, "bob", pep.Permitted)

	valkey.Kill()
	awaitSubscribed(t, replicas, "0")
	if got := purge(t, replicas[0].Server, "{}"); got.Status != http.StatusBadGateway {
		t.Errorf("a purge that cannot be published got %v", got)
	}
	expectEverywhere(t, replicas[:1], "bob", pep.Denied)
	expectEverywhere(t, replicas[1:], "bob", pep.Permitted)
	late := &rig.Stack{Server: rig.Serve(t, replicas[0].Server.Env)}

	valkey.Start(t)
	awaitSubscribed(t, append(replicas, late), "1")
	expectEverywhere(t, replicas, "bob", pep.Denied)
	expectPurge(t, late.Server, "{}", `{"purged":0,"replicas":4}`)
}

func TestAnEndedSessionIsPurgedEverywhere(t *testing.T) {
	t.Parallel()
	webhook := rig.NewApp(t)
	replicas := startReplicas(t, rig.StartValkey(t), rules+"obligations: {session_termination: {webhook: "+webhook.URL+"}}\n")
	expectEverywhere(t, replicas, "alice", pep.Permitted)

	s := replicas[0]
	s.PDP.Decide(func(authzen.Request) rig.Decision {
		return rig.Decision{Context: map[string]any{"obligations": []any{
			map[string]any{"id": "1", "type": "session_termination", "properties": map[string]any{"subject": "alice"}},
		}}}
	})
	s.Get(t, "/documents/8", s.Bearer(t, "alice")).Refused(t, pep.Denied)
	for _, other := range replicas[1:] {
		awaitMetric(t, other.Server, "cache_entries 0")
	}
	expectEverywhere(t, replicas, "alice", pep.Denied)
}
