package engine

import (
	"errors"
	"fmt"
	"time"

	"github.com/authzen-pep/authzen-pep/pep"
)

// checkBlocks refuses a caller who is blocked. It comes before every cache and every
// excuse, and gives a code that neither on_pdp_error nor anonymous applies to.
func (c *Check) checkBlocks() error {
	entry, blocked := c.options.Blocks.Blocked(c.app.Name, c.subject)
	if !blocked {
		return nil
	}
	cause := errors.New("the subject is blocked until 'authzen-pep unblock' lifts that")
	if entry.Until != 0 {
		cause = fmt.Errorf("the subject is blocked until %s", time.UnixMilli(entry.Until).UTC().Format(time.RFC3339))
	}
	return &pep.Refusal{Code: pep.Blocked, Detail: "Your access has been blocked.", Cause: cause}
}
