package server

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"strings"
	"syscall"
)

// socketMode lets in a proxy that runs as another user of the same group.
const socketMode = 0o660

// openListener listens on host:port or unix:PATH. The error names the variable that gave
// the address, and says what to do.
func openListener(ctx context.Context, variable, address string) (listener net.Listener, err error) {
	if path, isUnix := strings.CutPrefix(address, "unix:"); isUnix {
		listener, err = openUnix(ctx, strings.TrimPrefix(path, "//"))
	} else {
		listener, err = new(net.ListenConfig).Listen(ctx, "tcp", address)
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w; %s", variable, err, advice(err, variable))
	}
	return listener, nil
}

// listenerAddress gives a listener's bound address in the form that [openListener] takes.
func listenerAddress(listener net.Listener) string {
	if address := listener.Addr(); address.Network() == "unix" {
		return "unix:" + address.String()
	}
	return listener.Addr().String()
}

func openUnix(ctx context.Context, path string) (net.Listener, error) {
	if strings.HasPrefix(path, "@") { // abstract, so there is no file
		return new(net.ListenConfig).Listen(ctx, "unix", path)
	}
	if err := clearStale(ctx, path); err != nil {
		return nil, err
	}
	listener, err := new(net.ListenConfig).Listen(ctx, "unix", path)
	if err != nil {
		return nil, err
	}
	if err := os.Chmod(path, socketMode); err != nil {
		listener.Close()
		return nil, err
	}
	return listener, nil
}

// clearStale removes a socket that a killed server left behind, and nothing else.
func clearStale(ctx context.Context, path string) error {
	info, err := os.Lstat(path)
	if err != nil {
		return nil //nolint:nilerr // there is nothing to clear, and Listen reports any other cause
	}
	if info.Mode().Type() != fs.ModeSocket {
		return fmt.Errorf("%s exists and is not a socket", path)
	}
	conn, err := new(net.Dialer).DialContext(ctx, "unix", path)
	if errors.Is(err, syscall.ECONNREFUSED) {
		return os.Remove(path)
	}
	if err == nil {
		conn.Close()
	}
	return nil
}

func advice(err error, variable string) string {
	switch {
	case errors.Is(err, syscall.EADDRINUSE):
		return "stop the program that listens there, or set " + variable + " to another address"
	case errors.Is(err, fs.ErrPermission):
		return "set " + variable + " to a port above 1023, or to a path that this user may write"
	case errors.Is(err, fs.ErrNotExist):
		return "make the socket's folder first"
	default:
		return "set " + variable + " to an address of this machine, such as 127.0.0.1:PORT, or :PORT for all interfaces"
	}
}
