//go:build extended

package soak_test

import (
	"fmt"
	"net/http"
	"syscall"
	"time"

	"github.com/authzen-pep/authzen-pep/e2e/rig"
	"github.com/authzen-pep/authzen-pep/pep"
)

// A situation is a part of a round. None excuses a wrongful pass.
type situation struct {
	name string
	play func(*run)
	// prepare, unless nil, runs before the situation's first request.
	prepare func(*run)
	// mayRefuse excuses the refusal of permitted requests, and mayLose a missing verdict.
	mayRefuse, mayLose bool
	// noPDP says that no replica of the PDP runs.
	noPDP bool
}

const (
	gracefulRestart = "A replica restarts gracefully"
	// briefSituations end as soon as they can, without their share of requests.
	briefSituations = 2
)

var situations = []situation{
	{name: "One caller floods", play: (*run).floodAsCaller},
	{name: "Another app is flooded, and its whoami hangs", play: (*run).floodAsApp},
	{name: "Clients hang up during misses", play: (*run).hangUp},
	{name: "The signing key rotates", play: (*run).rotateKey},
	{name: "The issuer is down", play: (*run).loseIssuer},
	{name: "The rules change, break and are mended", play: (*run).reloadRules},
	{name: "The preferred PDP replica is killed", play: (*run).killPDP},
	{name: "The preferred PDP replica hangs", play: (*run).hangPDP},
	{name: "Valkey is killed", play: (*run).killValkey},
	{name: gracefulRestart, play: (*run).restartReplica},
	{name: "A replica is killed, until Envoy notices", play: (*run).killReplica, mayLose: true},
	{name: "Two replicas serve, and the third starts", play: (*run).reviveReplica},
	{name: "Both PDP replicas are killed", play: (*run).killBothPDPs, mayRefuse: true, noPDP: true},
	{name: "One is back, until its breakers close", prepare: (*run).revivePDP, play: (*run).awaitRevivedPDP, mayRefuse: true},
	{name: "Both are back", play: (*run).reviveBothPDPs},
}

// churn revokes and restores users, with a purge each time, until the situation
// has had its share of requests.
func (r *run) churn() {
	for done := false; !done; done = r.traffic.sent.Load() >= r.traffic.due {
		user := r.watchNext()
		for _, open := range []bool{false, true} {
			r.truth.change(user, open)
			r.purge(user)
			r.flow(100)
		}
	}
}

// watchNext picks another user, and gives the replicas time to cache its permits.
func (r *run) watchNext() (user int) {
	user = (int(r.truth.watched.Load()) + 1) % users
	r.truth.watched.Store(int32(user))
	r.flow(100)
	return user
}

// purge returns once every replica has confirmed it. On a busy machine one may
// be late, and the purge is then repeated on the same clock.
func (r *run) purge(user int) {
	start := time.Now()
	rig.Eventually(r.t, "every replica to confirm a purge", func() bool {
		return fmt.Sprint(r.askPurge(user).Problem()["replicas"]) == fmt.Sprint(len(r.replicas))
	})
	r.purges = append(r.purges, time.Since(start))
	r.truth.settle(user)
}

func (r *run) askPurge(user int) *rig.Response {
	return rig.Client{Addr: r.replicas[len(r.purges)%len(r.replicas)].Admin}.Post(r.t, "/cache/purge", "application/json",
		fmt.Sprintf(`{"subject": {"type": "user", "id": "%d"}}`, user), "Authorization: Bearer "+adminToken)
}

// rotateKey publishes a key, signs with it, and withdraws the old one, as issuers do.
func (r *run) rotateKey() {
	old := r.truth.keys.Load()
	rig.Must(r.t, r.issuer.Rotate())
	next := keys{valid: r.mint(), withdrawn: old.withdrawn, forged: old.forged}
	r.awaitCode("/long/"+secret, next.valid[0], pep.Denied)
	r.traffic.paused(func() { r.truth.keys.Store(new(next)) })

	r.issuer.Withdraw()
	r.awaitCode("/long/"+secret, old.valid[0], pep.InvalidToken)
	next.withdrawn = old.valid[0]
	r.truth.keys.Store(&next)
	r.churn()
}

func (r *run) loseIssuer() {
	r.idp.kill()
	r.awaitCode("/long/1", r.truth.keys.Load().forged, pep.IdentityUnavailable)
	r.churn()
	r.idp.start(r.t)
}

func (r *run) reloadRules() {
	r.setDoor(false)
	rig.WriteFile(r.t, r.dir, "rules.yaml", "version: 1\nrules: [")
	r.awaitMetric("rules_files_broken", 1)
	r.churn()
	r.setDoor(true)
}

func (r *run) setDoor(open bool) {
	r.truth.door.Store(&standing{open: open})
	r.writeRules()
	r.awaitCode("/door/1", r.truth.keys.Load().valid[0], choose(open, pep.Authenticated, pep.Denied))
	r.truth.door.Store(&standing{open: open, known: true})
}

func (r *run) killPDP() {
	r.pdps[0].kill()
	r.awaitPDP(0, false)
	r.churn()
	r.pdps[0].start(r.t)
	r.awaitPDP(0, true)
}

func (r *run) hangPDP() {
	r.pdps[0].hung.Store(true)
	r.awaitPDP(0, false)
	r.churn()
	r.pdps[0].hung.Store(false)
	r.awaitPDP(0, true)
}

func (r *run) awaitPDP(i int, up bool) {
	r.t.Helper()
	r.awaitMetric(fmt.Sprintf("pdp_replica_up{replica=%q}", r.pdps[i].url()), choose(up, 1.0, 0))
}

// killValkey revokes a user while no purge can travel. Short lives must run out
// meanwhile, and the rest must go when Valkey is back.
func (r *run) killValkey() {
	user := r.watchNext()
	r.valkey.Kill()
	r.awaitMetric("valkey_subscribed", 0)
	r.truth.change(user, false)
	if got := r.askPurge(user); got.Status != http.StatusBadGateway {
		r.t.Errorf("a purge without Valkey got %s", got)
	}
	time.Sleep(shortLife)
	r.flow(500)

	r.valkey.Start(r.t)
	r.awaitMetric("valkey_subscribed", 1)
	r.truth.settle(user)
	r.flow(100)
	r.truth.change(user, true)
	r.purge(user)
	r.churn()
}

// restartReplica ends the delay after SIGTERM as soon as Envoy has noticed.
func (r *run) restartReplica() {
	old := r.dismiss()
	r.retire(old)
	r.awaitEnvoy()
	r.flow(2 * senders) // Envoy's worker hears of it after its main thread
	if r.module {
		r.traffic.paused(func() {}) // An Envoy ends without waiting for the requests under way.
	}
	old.Signal(syscall.SIGTERM)
	if exit := old.Wait(); exit != 0 {
		r.t.Errorf("a replica exited with %d", exit)
	}
	r.startReplica(old.GRPC)
	r.awaitEnvoy()
	r.churn()
}

func (r *run) killReplica() {
	if r.module {
		defer r.excuseCutOff()()
	}
	r.killed = r.dismiss()
	r.killed.Signal(syscall.SIGKILL)
	r.killed.Wait()
	r.awaitEnvoy()
	r.flow(2 * senders)
}

func (r *run) reviveReplica() {
	r.churn()
	r.startReplica(r.killed.GRPC)
	r.awaitEnvoy()
	r.flow(100)
}

func (r *run) killBothPDPs() {
	r.pdps[0].kill()
	r.pdps[1].kill()
	r.awaitPDP(0, false)
	r.awaitPDP(1, false)
	r.churn()
}

func (r *run) revivePDP() { r.pdps[1].start(r.t) }

func (r *run) awaitRevivedPDP() { r.awaitPDP(1, true) }

func (r *run) reviveBothPDPs() {
	r.pdps[0].start(r.t)
	r.awaitPDP(0, true)
	r.churn()
}
