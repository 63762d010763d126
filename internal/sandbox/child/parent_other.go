//go:build !linux

package child

import "os/exec"

// dieWithParent does nothing: only Linux offers that.
func dieWithParent(*exec.Cmd) {}
