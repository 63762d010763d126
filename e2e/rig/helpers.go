package rig

import (
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"path/filepath"
	"testing"
	"time"
)

// Patience is how long the rig waits for anything. Only a failing test uses it up.
const Patience = 60 * time.Second

// Eventually polls until done is true, and fails the test after [Patience].
func Eventually(t testing.TB, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(Patience); !done(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}

// ReadFile returns the text of the file whose path has these elements.
func ReadFile(t testing.TB, elements ...string) string {
	t.Helper()
	data, err := os.ReadFile(filepath.Join(elements...))
	Must(t, err)
	return string(data)
}

// WriteFile makes or replaces a file in one step, with its folders, and returns its path.
func WriteFile(t testing.TB, dir, name, content string) string {
	t.Helper()
	path := filepath.Join(dir, name)
	draft := filepath.Join(filepath.Dir(path), ".draft-"+filepath.Base(path))
	Must(t, os.MkdirAll(filepath.Dir(path), 0o755))
	Must(t, os.WriteFile(draft, []byte(content), 0o644))
	Must(t, os.Rename(draft, path))
	return path
}

// FreeAddr returns a free loopback address, for programs that cannot be given port
// 0, or do not tell which port they got. Nothing takes it while such a program is
// starting or restarting: it lies below the range that port 0 draws from, and until
// the test ends, its UDP port stays bound, so that no other test process picks it.
func FreeAddr(t testing.TB) string {
	t.Helper()
	for range 100 {
		addr := fmt.Sprint("127.0.0.1:", 22000+rand.N(10000))
		claim, err := net.ListenPacket("udp", addr)
		if err != nil {
			continue
		}
		t.Cleanup(func() { _ = claim.Close() })
		if listener, err := net.Listen("tcp", addr); err == nil {
			Must(t, listener.Close())
			return addr
		}
	}
	t.Fatal("found no free port")
	return ""
}

// Must ends the test if there is an error.
func Must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
