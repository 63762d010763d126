//go:build extended

package operations_test

import (
	"net/http"
	"strings"
	"syscall"
	"testing"

	"github.com/valkey-io/valkey-go"

	"github.com/authzen-pep/authzen-pep/e2e/rig"
	"github.com/authzen-pep/authzen-pep/pep"
)

const blockSet = "authzen-pep:0:blocks:v1"

// tell runs a command on Valkey, and returns its reply if that is a number.
func tell(t *testing.T, server *rig.Valkey, words ...string) int64 {
	t.Helper()
	options, err := valkey.ParseURL(server.URL)
	rig.Must(t, err)
	options.TLSConfig, options.DisableCache, options.ForceSingleClient = server.TLS, true, true
	client, err := valkey.NewClient(options)
	rig.Must(t, err)
	defer client.Close()
	reply := client.Do(t.Context(), client.B().Arbitrary(words...).Build())
	rig.Must(t, reply.Error())
	number, _ := reply.AsInt64()
	return number
}

// awaitEverywhere waits until each replica gives the user that code. An empty one stands for a pass.
func awaitEverywhere(t *testing.T, replicas []*rig.Stack, user string, want pep.Code) {
	t.Helper()
	for _, s := range replicas {
		rig.Eventually(t, user+" to get "+string(want), func() bool { return s.Get(t, "/documents/7", s.Bearer(t, user)).Code() == want })
	}
}

func TestBlocksReachEveryReplicaAndOutlastValkey(t *testing.T) {
	t.Parallel()
	store := rig.StartValkey(t)
	replicas := startReplicas(t, store, rules)
	a, b, c := replicas[0], replicas[1], replicas[2]
	awaitStored := func(count int64) {
		t.Helper()
		rig.Eventually(t, "the set in Valkey", func() bool { return tell(t, store, "ZCARD", blockSet) == count })
	}

	// A block is in force everywhere when the command returns, and on a new replica from its first request.
	expectEverywhere(t, replicas, "dave", pep.Permitted)
	expectOutput(t, command(t, a.Server, "block", "dave"), 0, "on 3 replicas")
	expectEverywhere(t, replicas, "dave", pep.Blocked)
	expectOutput(t, command(t, b.Server, "block", "erin"), 0, "on 3 replicas")
	b.Server.Signal(syscall.SIGKILL)
	b.Server = rig.Serve(t, b.Server.Env)
	expectOutput(t, command(t, b.Server, "block", "--list"), 0, "dave in all apps until unblocked\nerin")
	*b = *b.Behind(t, rig.EnvoyOptions{})

	// A replica that was cut off learns of blocks and lifts, and brings no old block back.
	c.Server.Signal(syscall.SIGSTOP)
	defer c.Server.Signal(syscall.SIGCONT)
	tell(t, store, "CLIENT", "KILL", "TYPE", "pubsub")
	rig.Eventually(t, "two subscribers", func() bool { return tell(t, store, "PUBLISH", "authzen-pep:0:purge:notices", `{"notice":""}`) == 2 })
	for _, change := range [][]string{{"unblock", "erin"}, {"block", "gus"}} {
		rig.Eventually(t, "the change", func() bool { return command(t, a.Server, change...).Exit == 0 })
	}
	c.Server.Signal(syscall.SIGCONT)
	awaitEverywhere(t, replicas, "gus", pep.Blocked)
	awaitEverywhere(t, replicas, "erin", "")
	awaitStored(3)

	tell(t, store, "FLUSHALL")
	awaitStored(3)

	// Changes during an outage, and a replica that starts in it, meet when Valkey returns empty.
	store.Kill()
	expectOutput(t, command(t, a.Server, "block", "hal"), 1, "others may lack it")
	expectOutput(t, command(t, b.Server, "unblock", "gus"), 1, "others may lack it")
	expectEverywhere(t, replicas[:1], "hal", pep.Blocked)
	expectEverywhere(t, replicas, "dave", pep.Blocked)
	late := another(t, a)
	awaitMetric(t, late.Server, "blocks_complete 0")
	expectOutput(t, command(t, late.Server, "block", "--list"), 0, "may be incomplete")
	late.Get(t, "/documents/7", late.Bearer(t, "alice")).Passed(t)
	store.Start(t)
	replicas = append(replicas, late)
	awaitEverywhere(t, replicas, "dave", pep.Blocked)
	awaitEverywhere(t, replicas, "hal", pep.Blocked)
	awaitEverywhere(t, replicas, "gus", "")
	awaitStored(4)
	awaitMetric(t, late.Server, "blocks_complete 1")

	// A member that cannot be read raises the alert, and is left for the release that wrote it.
	tell(t, store, "ZADD", blockSet, "inf", `{"kind":"block","name":"ivy","at":1,"reason":"new"}`)
	awaitMetric(t, a.Server, "blocks_complete 0")
	if removed := tell(t, store, "ZREM", blockSet, `{"kind":"block","name":"ivy","at":1,"reason":"new"}`); removed != 1 {
		t.Error("the member was gone")
	}
	awaitMetric(t, a.Server, "blocks_complete 1")

	// A user that may only publish still spreads blocks and purges, and is told that nothing is kept.
	awaitSubscribed(t, replicas, "1")
	tell(t, store, "ACL", "SETUSER", "default", "resetkeys")
	expectOutput(t, command(t, a.Server, "block", "ivy"), 1, "NOPERM")
	expectEverywhere(t, replicas, "ivy", pep.Blocked)
	expectOutput(t, command(t, a.Server, "purge"), 0, "Purged 4 replicas")
}

func TestAPurgeGoesOnAndALogoutSpreadsOnEveryReplica(t *testing.T) {
	t.Parallel()
	replicas := startReplicas(t, rig.StartValkey(t), rules)
	first := replicas[0]

	earlier := first.Bearer(t, "bob", map[string]any{"sid": "s1"})
	token := first.Token(t, "bob", map[string]any{"sid": "s1", "events": map[string]any{"http://schemas.openid.net/event/backchannel-logout": map[string]any{}}})
	if got := first.Post(t, "/.authzen/backchannel-logout", "application/x-www-form-urlencoded", "logout_token="+token); got.Status == http.StatusOK {
		t.Errorf("a proxy that sends no body relayed a logout: %s", got)
	}
	if got := (rig.Client{Addr: first.Server.Admin}).Post(t, "/.authzen/backchannel-logout", "application/x-www-form-urlencoded", "logout_token="+token); got.Status != http.StatusOK {
		t.Fatal(got)
	}
	replicas = append(replicas, another(t, first))
	for _, s := range replicas {
		s.Get(t, "/documents/7", earlier).Refused(t, pep.InvalidToken)
	}
	if listed := command(t, first.Server, "block", "--list").OK(t); strings.Contains(listed, "bob") {
		t.Errorf("a logout is listed as a block: %s", listed)
	}

	// The PDP loads its policy after the purge, and the replica that took the purge is gone by then.
	expectOutput(t, command(t, first.Server, "purge", "--subject", "user:alice", "--for", "5m"), 0, "Purged 4 replicas")
	first.Server.Signal(syscall.SIGKILL)
	replicas = replicas[1:]
	expectEverywhere(t, replicas, "alice", pep.Permitted)
	expectEverywhere(t, replicas, "carol", pep.Permitted)
	first.PDP.Decide(denyAll)
	awaitEverywhere(t, replicas, "alice", pep.Denied)
	expectEverywhere(t, replicas, "carol", pep.Permitted)
}
