package rig

import (
	"crypto/tls"
	"net"
	"os/exec"
	"strings"
	"syscall"
	"testing"

	"github.com/authzen-pep/authzen-pep/internal/lib/certs/certstest"
	"github.com/authzen-pep/authzen-pep/internal/sandbox/child"
)

// Valkey is a real valkey-server that insists on TLS and a password.
type Valkey struct {
	*child.Process
	// Addr is host:port, and URL is that with the scheme and the password.
	Addr, URL string
	// CAFile holds the authority of its certificate, which TLS trusts.
	CAFile string
	TLS    *tls.Config

	args []string
}

// StartValkey starts a Valkey that keeps nothing on disk.
func StartValkey(t testing.TB) *Valkey {
	t.Helper()
	const password = "open-sesame"
	dir, addr, ca := t.TempDir(), FreeAddr(t), certstest.NewCA(t)
	host, port, err := net.SplitHostPort(addr)
	Must(t, err)
	certificate := ca.Issue(t, host)
	v := &Valkey{
		Addr:   addr,
		URL:    "valkeys://:" + password + "@" + addr,
		CAFile: WriteFile(t, dir, "ca.pem", ca.Cert),
		TLS:    &tls.Config{RootCAs: ca.Pool()},
		args: []string{
			"--bind", host, "--port", "0", "--tls-port", port, "--tls-auth-clients", "no",
			"--tls-cert-file", WriteFile(t, dir, "cert.pem", certificate.Cert),
			"--tls-key-file", WriteFile(t, dir, "key.pem", certificate.Key),
			"--requirepass", password, "--save", "", "--dir", dir,
		},
	}
	v.Start(t)
	return v
}

// Start starts the server again, on the same port, after [Valkey.Kill].
func (v *Valkey) Start(t testing.TB) {
	t.Helper()
	v.Process = Spawn(t, exec.Command(Tool(t, "valkey"), v.args...))
	Must(t, v.Await(timeoutContext(t), func() bool { return strings.Contains(v.Stdout(), "Ready to accept connections") }))
}

// Kill ends the server as a crash would.
func (v *Valkey) Kill() {
	v.Signal(syscall.SIGKILL)
	v.Wait()
}
