package tenant

import (
	"time"

	"github.com/authzen-pep/authzen-pep/config"
)

// usualSession is the default of a login's session, which every tenant may have.
const usualSession = time.Hour

func (c *checker) session(n config.Node) {
	if longest := max(c.limits.maxLifetime, usualSession); n.Duration(0) > longest {
		c.forbid(n, "use a session above "+longest.String())
	}
}

// oneOrMore guards a value, or each item of a list.
func oneOrMore(check guard) guard {
	return func(c *checker, n config.Node) {
		if !n.IsList() {
			check(c, n)
			return
		}
		for _, item := range n.Items() {
			check(c, item)
		}
	}
}
