package model_test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/authzen-pep/authzen-pep/cache"
	"github.com/authzen-pep/authzen-pep/e2e/rig"
	"github.com/authzen-pep/authzen-pep/internal/apps"
	"github.com/authzen-pep/authzen-pep/internal/engine"
	"github.com/authzen-pep/authzen-pep/internal/observe/decisionlog"
	"github.com/authzen-pep/authzen-pep/pdpclient"
	"github.com/authzen-pep/authzen-pep/pep"
)

const (
	rulesHead = `version: 1
identity:
  - header: {claims: {sub: x-user}}
rules:
`
	rulesRule = `  - match: {path: /%s}
    each: $request.query_all.id
    evaluation:
      subject: {type: user, id: $token.sub}
      action: {name: %s}
      resource: {type: document, id: $item}
    cache: %s
`
)

var (
	routes    = []string{"a", "b", "c"}
	users     = []string{"alice", "bob"}
	documents = []string{"1", "2"}
	actions   = []string{"read", "read", "read", "write"}
	policies  = []cache.Policy{
		{},
		{TTL: time.Second, DenyTTL: 200 * time.Millisecond},
		{TTL: 10 * time.Second, DenyTTL: 2 * time.Second},
		{TTL: time.Second, DenyTTL: time.Second, Stale: 20 * time.Second},
		{TTL: 200 * time.Millisecond, Stale: 3 * time.Second},
		{DenyTTL: time.Second, Stale: 5 * time.Second},
	}
)

type rule struct {
	action string
	policy cache.Policy
}

// run drives one engine by one seed.
type run struct {
	*world
	t      *testing.T
	random *rand.Rand
	dir    string

	rules   map[string]rule // in force, by route
	apps    *apps.Store
	cache   *cache.Cache
	engine  *engine.Engine
	callers sync.WaitGroup
}

// play takes the steps, and returns the history and the decision log's file.
func play(t *testing.T, seed uint64, steps int) (*world, string) {
	r := &run{
		world: &world{revoked: map[fact]bool{}, requests: map[string]*request{}},
		t:     t, random: rand.New(rand.NewPCG(seed, 0)), dir: t.TempDir(),
	}
	logFile := filepath.Join(r.dir, "decisions.log")
	log, err := decisionlog.Open(logFile, nil)
	r.must(err)
	r.apps, err = apps.Load(r.writeRules(), apps.Options{Dialect: pdpclient.V1})
	r.must(err)
	r.cache = cache.New(r.world, nil, pick(r.random, 3, 100, 100_000))
	r.engine = engine.New(engine.Options{Apps: r.apps, PDPs: map[string]engine.PDP{"": {Cache: r.cache}}, Log: log})
	for range steps {
		r.locked(func() { r.step++ })
		r.takeStep()
		synctest.Wait()
	}
	r.callers.Wait()
	r.cache.Close()
	r.must(log.Close(t.Context()))
	return r.world, logFile
}

func (r *run) takeStep() {
	switch n := r.random.IntN(100); {
	case n < 55:
		r.request()
	case n < 80:
		time.Sleep(pick[time.Duration](r.random, 1, 10, 10, 50, 50, 200, 200, 800, 1000, 7000) * time.Millisecond)
	case n < 88:
		r.locked(func() { r.changeMood(r.random) })
	case n < 95:
		f := fact{pick(r.random, users...), pick(r.random, actions...), pick(r.random, documents...)}
		r.locked(func() { r.revoked[f] = r.random.IntN(3) == 0 })
	case n < 99:
		r.purge()
	default:
		r.reload()
	}
}

func (r *run) request() {
	route, user := pick(r.random, routes...), pick(r.random, users...)
	ids := pick(r.random, documents[:1], documents[:1], documents[1:], documents)
	q := &request{id: fmt.Sprint("r", r.step), policy: r.rules[route].policy}
	for _, id := range ids {
		q.facts = append(q.facts, fact{user, r.rules[route].action, id})
	}
	r.locked(func() { q.start, r.requests[q.id] = r.now(), q })
	ctx, cancel := context.WithTimeout(r.t.Context(), pick[time.Duration](r.random, 20, 500, 3000, 3000)*time.Millisecond)
	r.callers.Go(func() {
		defer cancel()
		verdict := r.engine.Check(ctx, &pep.Request{
			Method: "GET", Scheme: "https", Host: "app.test", Target: "/" + route + "?id=" + strings.Join(ids, "&id="),
			Headers: pep.Headers{{Name: "x-user", Value: user}, {Name: "x-request-id", Value: q.id}},
		})
		deadline, _ := ctx.Deadline()
		r.locked(func() { q.verdict, q.end, q.timedOut = verdict, r.now(), !time.Now().Before(deadline) })
		if time.Now().After(deadline) {
			r.t.Errorf("%s ended after its deadline", q.id)
		}
	})
}

func (r *run) purge() {
	var p purge
	var selector cache.Selector
	if r.random.IntN(2) == 0 {
		p.user = pick(r.random, users...)
		selector.Subject = &cache.Ref{Type: "user", ID: p.user}
	}
	if r.random.IntN(2) == 0 {
		p.document = pick(r.random, documents...)
		selector.Resource = &cache.Ref{Type: "document", ID: p.document}
	}
	r.cache.Purge(selector)
	r.locked(func() { p.at = r.now(); r.purges = append(r.purges, p) })
}

func (r *run) reload() {
	broken := r.random.IntN(4) == 0
	if broken {
		rig.WriteFile(r.t, r.dir, "rules.yaml", "version: 1\nrules: [")
	} else {
		r.writeRules()
	}
	if _, err := r.apps.Reload(); (err != nil) != broken {
		r.t.Errorf("reloading rules (broken: %v): %v", broken, err)
	}
}

func (r *run) writeRules() (path string) {
	text := rulesHead
	r.rules = map[string]rule{}
	for _, route := range routes {
		action, policy := pick(r.random, actions...), pick(r.random, policies...)
		lifetimes := fmt.Sprintf("{ttl: %v, deny_ttl: %v, stale: %v}", policy.TTL, policy.DenyTTL, policy.Stale)
		if policy == (cache.Policy{}) {
			lifetimes = "false"
		}
		text += fmt.Sprintf(rulesRule, route, action, lifetimes)
		r.rules[route] = rule{action, policy}
	}
	return rig.WriteFile(r.t, r.dir, "rules.yaml", text)
}

func (r *run) must(err error) {
	r.t.Helper()
	if err != nil {
		r.t.Fatal(err)
	}
}
