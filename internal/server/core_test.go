package server_test

import (
	"fmt"
	"log/slog"
	"path/filepath"
	"strings"
	"testing"

	"go.uber.org/goleak"

	"github.com/authzen-pep/authzen-pep/authzen"
	"github.com/authzen-pep/authzen-pep/config"
	"github.com/authzen-pep/authzen-pep/e2e/rig"
	"github.com/authzen-pep/authzen-pep/internal/engine/proxy"
	"github.com/authzen-pep/authzen-pep/internal/sandbox/child"
	"github.com/authzen-pep/authzen-pep/internal/server"
	"github.com/authzen-pep/authzen-pep/pep"
)

// instance is a core with its own PDP, rules and logs.
type instance struct {
	*server.Core
	pdp        *rig.PDP
	dir, token string
	said       child.Output
}

func open(t *testing.T) *instance {
	t.Helper()
	i, issuer, hook := &instance{pdp: rig.NewPDP(t), dir: t.TempDir()}, rig.NewIssuer(t), rig.NewApp(t)
	i.pdp.Decide(func(authzen.Request) rig.Decision {
		return rig.Decision{Permit: true, Context: map[string]any{"obligations": []any{map[string]any{"id": "1", "type": "audit", "properties": map[string]any{}}}}}
	})
	t.Setenv("PEP_RULES", rig.WriteFile(t, i.dir, "rules.yaml", fmt.Sprintf(`
version: 1
identity: [{jwt: {issuer: %q, audiences: [app]}}]
obligations: {audit: {webhook: %q}}
rules: [{match: {path: "/{id}"}, evaluation: {resource: {type: page, id: $request.path_params.id}}}]`, issuer.URL(), hook.URL)))
	t.Setenv("PEP_PDP_URL", i.pdp.URL)
	t.Setenv("PEP_PDP_TIMEOUT", "1m")
	t.Setenv("PEP_DECISION_LOG", filepath.Join(i.dir, "decisions.log"))
	env, err := config.LoadEnv()
	rig.Must(t, err)
	i.token, err = issuer.Token("alice", "app", nil)
	rig.Must(t, err)
	i.Core, err = server.Open(t.Context(), env, slog.New(slog.NewTextHandler(&i.said, nil)))
	rig.Must(t, err)
	return i
}

func (i *instance) get(t *testing.T, target string) pep.Code {
	return i.Engine.Check(t.Context(), &pep.Request{
		Method: "GET", Host: "app.test", Target: target, Headers: pep.Headers{{Name: "authorization", Value: "Bearer " + i.token}},
	}).Code
}

func TestTwoCoresInOneProcessShareNothing(t *testing.T) {
	var global child.Output
	defer slog.SetDefault(slog.Default())
	slog.SetDefault(slog.New(slog.NewTextHandler(&global, &slog.HandlerOptions{Level: slog.LevelDebug})))
	troubled, healthy := open(t), open(t)
	defer healthy.Close()

	// The first has a broken rules file, and a PDP that hangs until all places are taken.
	rig.WriteFile(t, troubled.dir, "rules.yaml", "version: 1\nrulez: []")
	troubled.Reload()
	release := make(chan struct{})
	troubled.pdp.Decide(func(authzen.Request) rig.Decision {
		<-release
		return rig.Decision{}
	})
	codes := make(chan pep.Code)
	for range proxy.MaxWaiting + 1 {
		go func() { codes <- troubled.get(t, "/slow") }()
	}
	if first, other := <-codes, healthy.get(t, "/1"); first != pep.Overloaded || other != pep.Permitted {
		t.Errorf("the full core gave %s, and the other %s", first, other)
	}
	close(release)
	for range proxy.MaxWaiting {
		<-codes
	}
	troubled.pdp.Close()
	rig.Eventually(t, "the warnings", func() bool {
		troubled.get(t, "/new")
		return strings.Contains(troubled.said.String(), "rulez") && strings.Contains(troubled.said.String(), "a PDP replica is down")
	})

	troubled.Close()
	if code := healthy.get(t, "/2"); code != pep.Permitted {
		t.Errorf("after one core was closed, the other gave %s", code)
	}
	if stray := healthy.said.String() + global.String(); stray != "" {
		t.Errorf("other loggers got %s", stray)
	}
}

func TestCloseWritesOutTheLogAndLeavesNothingRunning(t *testing.T) {
	before := goleak.IgnoreCurrent()
	i := open(t)
	if code := i.get(t, "/1"); code != pep.Permitted {
		t.Errorf("got %s", code)
	}
	i.Close()
	if log := rig.ReadFile(t, i.dir, "decisions.log"); strings.Count(log, "\n") != 1 {
		t.Errorf("the log has %q", log)
	}
	// The test's own servers still listen, but have no connection left.
	goleak.VerifyNone(t, before, goleak.IgnoreAnyFunction("net/http.(*Server).Serve"))
}
