//go:build !linux

package rawio

import "net"

// Wrap returns the connection as it is, since only Linux has a stable interface for raw system calls.
func Wrap(c net.Conn) net.Conn { return c }
