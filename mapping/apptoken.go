package mapping

import (
	"github.com/authzen-pep/authzen-pep/config"
	"github.com/authzen-pep/authzen-pep/mapping/internal/header"
)

// guardAppToken guards the header of app_token, which no rule may set as well.
// The rest of app_token is for the caller of [Compile] to read.
func (c *compiler) guardAppToken(n config.Node) {
	if !n.Exists() {
		return
	}
	at := n.Get("header").Required()
	if at.Text() == "" {
		return
	}
	name := header.ChangeableName(at)
	if name == "cookie" {
		at.Errorf("the token cannot take the place of the cookies")
	}
	if c.defaults.headers.SetsAlike(name) {
		at.Errorf("defaults sets the header %q too", name)
	}
	for _, d := range c.drafts {
		if d.rule.headers.SetsAlike(name) && !c.defaults.headers.SetsAlike(name) {
			d.node.Errorf("the rule sets the header %q, which is that of app_token", name)
		}
	}
	c.rules.tokenHeader = name
	c.rules.guard.AddName(name)
}
