package server

import (
	"fmt"
	"slices"

	"github.com/authzen-pep/authzen-pep/internal/apps"
	"github.com/authzen-pep/authzen-pep/internal/server/blockstore"
	"github.com/authzen-pep/authzen-pep/internal/server/purge"
)

// openBlocks needs the purger, whose connection to Valkey it shares.
func (c *Core) openBlocks() (err error) {
	var link *purge.Purger
	if c.env.ValkeyURL != nil {
		link = c.purger
	}
	if c.blocks, err = blockstore.Open(c.env.StateDir, link, c.logger); err != nil {
		return fmt.Errorf("PEP_STATE_DIR: %w", err)
	}
	return nil
}

func (c *Core) hasApp(name string) bool {
	return slices.ContainsFunc(c.rules.Apps(), func(app *apps.App) bool { return app.Name == name })
}
