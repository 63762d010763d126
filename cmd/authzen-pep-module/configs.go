//go:build module

package main

import (
	"sync"
	"sync/atomic"

	"github.com/authzen-pep/authzen-pep/internal/frontend/module"
)

// configs numbers the configurations that Envoy holds. It uses no cgo.Handle, which
// panics at a value that it has not made: Envoy finds a route's configuration by the
// filter's name alone, and so may hand over another module's pointer.
type configs struct {
	last     atomic.Uintptr
	byNumber sync.Map
}

func (c *configs) add(config *module.Config) (number uintptr) {
	number = c.last.Add(1)
	c.byNumber.Store(number, config)
	return number
}

func (c *configs) remove(number uintptr) { c.byNumber.Delete(number) }

// find returns nil for zero.
func (c *configs) find(number uintptr) *module.Config {
	if number == 0 {
		return nil
	}
	found, _ := c.byNumber.Load(number)
	if config, ours := found.(*module.Config); ours {
		return config
	}
	return module.ForeignConfig()
}
