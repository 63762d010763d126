package engine_test

import (
	"fmt"
	"maps"
	"strings"
	"testing"
	"time"

	"github.com/authzen-pep/authzen-pep/authzen"
	"github.com/authzen-pep/authzen-pep/cache"
	"github.com/authzen-pep/authzen-pep/e2e/rig"
	"github.com/authzen-pep/authzen-pep/internal/apps"
	"github.com/authzen-pep/authzen-pep/internal/engine"
	"github.com/authzen-pep/authzen-pep/internal/observe"
	"github.com/authzen-pep/authzen-pep/internal/sandbox/issuer"
	"github.com/authzen-pep/authzen-pep/pdpclient"
	"github.com/authzen-pep/authzen-pep/pep"
)

// pipeline is an engine with a real issuer and a PDP on loopback that permits alice alone.
type pipeline struct {
	*engine.Engine
	t      testing.TB
	pdp    *rig.PDP
	cache  *cache.Cache
	issuer *issuer.Issuer
	apps   *apps.Store
}

func newPipeline(t testing.TB, rules string, options engine.Options) *pipeline {
	t.Helper()
	return newPipelineWith(t, "", rules, options)
}

// newPipelineWith adds an identity source, in which {{issuer}} stands for the issuer's URL.
func newPipelineWith(t testing.TB, source, rules string, options engine.Options) *pipeline {
	t.Helper()
	p := &pipeline{t: t, pdp: rig.NewPDP(t), issuer: rig.NewIssuer(t)}
	p.pdp.Decide(func(q authzen.Request) rig.Decision { return rig.Decision{Permit: q.Subject.ID == "alice"} })
	client, err := pdpclient.New(pdpclient.Options{URLs: []string{p.pdp.URL}, Discovery: "off", Timeout: rig.Patience})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(client.Close)
	p.cache = cache.New(client, client, 1000)
	t.Cleanup(p.cache.Close)
	given := options.PDPs
	options.PDPs = map[string]engine.PDP{"": {Cache: p.cache, Prober: client}}
	maps.Copy(options.PDPs, given)

	rules = fmt.Sprintf("version: 1\nidentity: [{jwt: {issuer: %q, audiences: [app]}}, %s]\n%s",
		p.issuer.URL(), strings.ReplaceAll(source, "{{issuer}}", p.issuer.URL()), rules)
	named := map[string]pdpclient.Dialect{}
	for name := range options.PDPs {
		named[name] = ""
	}
	options.Apps, err = apps.Load(rig.WriteFile(t, t.TempDir(), "docs.yaml", rules), apps.Options{Cache: cache.Policy{TTL: time.Hour, DenyTTL: time.Hour}, PDPs: named})
	if err != nil {
		t.Fatal(err)
	}
	p.Engine, p.apps = engine.New(options), options.Apps
	return p
}

// request makes "METHOD /target" by a user, or by nobody, with header lines.
func (p *pipeline) request(line, user string, headers ...string) *pep.Request {
	p.t.Helper()
	method, target, _ := strings.Cut(line, " ")
	r := &pep.Request{Method: method, Scheme: "https", Host: "docs.test", Target: target, BodyState: pep.BodyWhole}
	if user != "" {
		token, err := p.issuer.Token(user, "app", nil)
		if err != nil {
			p.t.Fatal(err)
		}
		headers = append(headers, "authorization: Bearer "+token)
	}
	for _, header := range headers {
		name, value, _ := strings.Cut(header, ": ")
		r.Headers = append(r.Headers, pep.Header{Name: name, Value: value})
	}
	return r
}

// want checks an outcome, written as "pass CODE" or "refuse CODE".
func (p *pipeline) want(outcome string, request *pep.Request) pep.Verdict {
	p.t.Helper()
	verdict := p.Check(p.t.Context(), request)
	if got := map[bool]string{true: "pass ", false: "refuse "}[verdict.Pass] + string(verdict.Code); got != outcome {
		p.t.Errorf("%s %s: got %s (%s); want %s", request.Method, request.Target, got, verdict.Detail, outcome)
	}
	return verdict
}

func (p *pipeline) record(request *pep.Request) observe.Result {
	return p.Try(p.t.Context(), request, engine.Trial{Ask: true}).Result
}

// askThrough gives an engine a default PDP that has only this cache.
func askThrough(c *cache.Cache) map[string]engine.PDP { return map[string]engine.PDP{"": {Cache: c}} }
