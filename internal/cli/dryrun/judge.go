package dryrun

import (
	"context"

	"github.com/authzen-pep/authzen-pep/cache"
	"github.com/authzen-pep/authzen-pep/config"
	"github.com/authzen-pep/authzen-pep/internal/engine"
	"github.com/authzen-pep/authzen-pep/internal/server"
	"github.com/authzen-pep/authzen-pep/pdpclient"
)

// Judge tries requests under the environment's rules. It needs a PDP only from
// the first request that is to ask one. It is for one goroutine.
type Judge struct {
	env     *config.Env
	options engine.Options
	pdp     *pdpclient.Client
}

// NewJudge loads the rules. The judge must be closed.
func NewJudge(env *config.Env) (*Judge, error) {
	store, err := server.LoadRules(env)
	if err != nil {
		return nil, err
	}
	return &Judge{env: env, options: engine.Options{Apps: store, Shadow: env.Mode == "shadow"}}, nil
}

// Try judges a request. Unless ask is set, it stops at the questions, with an empty code.
func (j *Judge) Try(ctx context.Context, spec *Spec, ask bool) (*engine.Outcome, error) {
	request, err := spec.Request()
	if err != nil {
		return nil, err
	}
	outcome := engine.New(j.options).Try(ctx, request, engine.Trial{Claims: spec.Claims})
	if ask && outcome.Result.Code == "" {
		if err := j.connect(ctx); err != nil {
			return nil, err
		}
		outcome = engine.New(j.options).Try(ctx, request, engine.Trial{Claims: spec.Claims, Ask: true})
	}
	return &outcome, nil
}

func (j *Judge) connect(ctx context.Context) (err error) {
	if j.pdp != nil {
		return nil
	}
	if j.pdp, err = server.NewPDP(j.env); err != nil {
		return err
	}
	// Questions name the obligations that the PDP advertises. If it cannot be
	// reached, asking it will say so.
	_ = j.pdp.Discover(ctx)
	j.options.Cache, j.options.Obligations = cache.New(j.pdp, j.pdp, 0), j.pdp.Obligations
	return nil
}

// Close ends the connections to the PDP and to the sources of identity.
func (j *Judge) Close() {
	j.options.Apps.Close()
	if j.pdp != nil {
		j.options.Cache.Close()
		j.pdp.Close()
	}
}
