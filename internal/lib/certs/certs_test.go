package certs_test

import (
	"crypto/tls"
	"errors"
	"io"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/authzen-pep/authzen-pep/internal/lib/certs"
	"github.com/authzen-pep/authzen-pep/internal/lib/certs/certstest"
)

// install writes the files as an editor on Windows would.
func install(t *testing.T, dir string, own, trusted *certstest.Certificate) certs.Files {
	t.Helper()
	write := func(name, text string) string {
		path := filepath.Join(dir, name)
		if err := os.WriteFile(path, []byte("\uFEFF"+strings.ReplaceAll(text, "\n", "\r\n")), 0o600); err != nil {
			t.Fatal(err)
		}
		return path
	}
	return certs.Files{Cert: write("cert", own.Cert), Key: write("key", own.Key), CA: write("ca", trusted.Cert)}
}

func configs(t *testing.T, serverFiles, clientFiles certs.Files, hosts ...string) (server, client *tls.Config) {
	t.Helper()
	server, err := certs.Server(nil, serverFiles, "h2")
	if err != nil {
		t.Fatal(err)
	}
	if client, err = certs.Client(nil, clientFiles, func() []string { return hosts }); err != nil {
		t.Fatal(err)
	}
	return server, client
}

func handshake(server, client *tls.Config, host string) error {
	near, far := net.Pipe()
	deadline := time.Now().Add(time.Minute) // a pipe has no buffer, so an alert can find no reader
	_, _ = near.SetDeadline(deadline), far.SetDeadline(deadline)
	served := make(chan error)
	go func() {
		err := tls.Server(far, server).Handshake()
		far.Close()
		served <- err
	}()
	client = client.Clone()
	client.ServerName = host
	conn := tls.Client(near, client)
	err := conn.Handshake()
	_, _ = io.Copy(io.Discard, near)
	return errors.Join(err, <-served)
}

func TestClientChecksTheServer(t *testing.T) {
	ca, stranger := certstest.NewCA(t), certstest.NewCA(t)
	for name, c := range map[string]struct {
		issuer       *certstest.Certificate
		shown, asked string
		ok           bool
	}{
		"its name":                  {ca, "pdp.test", "pdp.test", true},
		"another name":              {ca, "other.test", "pdp.test", false},
		"its address":               {ca, "127.0.0.1", "127.0.0.1", true},
		"another address":           {ca, "127.0.0.2", "127.0.0.1", false},
		"a name for an address":     {ca, "pdp.test", "127.0.0.1", false},
		"a stranger, by name":       {stranger, "pdp.test", "pdp.test", false},
		"a stranger, by IP address": {stranger, "127.0.0.1", "127.0.0.1", false},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				server, client := configs(t, install(t, t.TempDir(), c.issuer.Issue(t, c.shown), ca),
					install(t, t.TempDir(), ca.Issue(t, "pep"), ca), "pdp.test", "127.0.0.1")
				if err := handshake(server, client, c.asked); (err == nil) != c.ok {
					t.Errorf("handshake: %v", err)
				}
			})
		})
	}
}

func TestBothSidesFollowTheirFiles(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		old, next, serverDir, clientDir := certstest.NewCA(t), certstest.NewCA(t), t.TempDir(), t.TempDir()
		server, client := configs(t, install(t, serverDir, old.Issue(t, "a.test"), old), install(t, clientDir, old.Issue(t, "b"), old))
		expect := func(what string, ok bool) {
			t.Helper()
			time.Sleep(2 * time.Second)
			if err := handshake(server, client, "a.test"); (err == nil) != ok {
				t.Fatalf("%s: %v", what, err)
			}
		}
		expect("at first", true)
		install(t, serverDir, old.Issue(t, "a.test"), next)
		expect("the client's authority is withdrawn", false)
		install(t, clientDir, next.Issue(t, "b"), next)
		expect("the server's authority is withdrawn", false)
		files := install(t, serverDir, next.Issue(t, "a.test"), next)
		expect("all is rotated", true)
		if err := os.WriteFile(files.Key, []byte(old.Key), 0o600); err != nil {
			t.Fatal(err)
		}
		expect("a key that does not fit leaves the last good pair", true)

		client.GetClientCertificate = nil
		expect("no client certificate", false)
	})
}
