package server

import (
	"fmt"
	"net"
	"os"
	"strings"
	"testing"
)

func open(t *testing.T, address string) net.Listener {
	t.Helper()
	listener, err := openListener(t.Context(), "PEP_X", address)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { listener.Close() })
	return listener
}

func TestStaleSocketIsReplaced(t *testing.T) {
	t.Chdir(t.TempDir())
	killed := open(t, "unix:s").(*net.UnixListener)
	killed.SetUnlinkOnClose(false)
	killed.Close()
	address := listenerAddress(open(t, "unix://s"))
	if info, err := os.Stat("s"); err != nil || info.Mode().Perm() != 0o660 || address != "unix:s" {
		t.Errorf("%s: %v, %v", address, info, err)
	}
}

func TestErrorsSayWhatToDo(t *testing.T) {
	t.Chdir(t.TempDir())
	if err := os.WriteFile("notes", []byte("keep"), 0o600); err != nil {
		t.Fatal(err)
	}
	for address, want := range map[string]string{
		listenerAddress(open(t, "127.0.0.1:0")): "stop the program that listens there, or set PEP_X",
		listenerAddress(open(t, "unix:live")):   "stop the program that listens there",
		"unix:notes":                            "notes exists and is not a socket",
		"unix:missing/s":                        "make the socket's folder first",
	} {
		if _, err := openListener(t.Context(), "PEP_X", address); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%s: %v", address, err)
		}
	}
	for _, name := range []string{"notes", "live"} {
		if _, err := os.Stat(name); err != nil {
			t.Error(err)
		}
	}
}
