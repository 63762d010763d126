//go:build extended

package server

import (
	"testing"

	"github.com/authzen-pep/authzen-pep/e2e/rig"
)

func TestEnvoyWithTheModule(t *testing.T) {
	t.Parallel()
	frontEnd{Stack: site(t, nil).Behind(t, rig.EnvoyOptions{Bare: true, Module: true}), status: same}.run(t)
}
