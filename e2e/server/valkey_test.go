//go:build extended

package server

import (
	"os/exec"
	"strings"
	"testing"

	"github.com/authzen-pep/authzen-pep/e2e/rig"
	"github.com/authzen-pep/authzen-pep/internal/lib/certs/certstest"
)

func TestPurgeCrossesValkeyOnceItsAuthorityIsTrusted(t *testing.T) {
	t.Parallel()
	program, dir, address := rig.Tool(t, "valkey"), t.TempDir(), rig.FreeAddr(t)
	ca := certstest.NewCA(t)
	cert, key, _ := install(t, dir, ca)
	valkey := rig.Spawn(t, exec.Command(program, "--bind", "127.0.0.1", "--port", "0", "--tls-port", port(address), "--dir", dir, "--save", "",
		"--tls-cert-file", cert, "--tls-key-file", key, "--tls-auth-clients", "no", "--requirepass", "hunter2"))
	rig.Eventually(t, "Valkey", func() bool { return strings.Contains(valkey.Stdout(), "Ready to accept") })

	env := rig.Env{
		"PEP_ADMIN_TOKEN": "secret", "PEP_VALKEY_URL": "rediss://:hunter2@" + address,
		"PEP_VALKEY_CA_FILE": rig.WriteFile(t, dir, "trusted", certstest.NewCA(t).Cert),
	}
	one, two := site(t, env).Server, site(t, env).Server
	purge := func() *rig.Response { return admin(t, one, "POST /cache/purge", "{}", "Authorization: Bearer secret") }
	awaitLog(t, one, "unknown authority")
	if got := purge(); got.Status != 502 || strings.Contains(got.Body+one.Stderr(), "hunter2") {
		t.Errorf("with the wrong authority: %s", got)
	}
	rig.WriteFile(t, dir, "trusted", ca.Cert)
	for _, s := range []*rig.Server{one, two} {
		rig.Eventually(t, "a subscription", func() bool { return strings.Contains(admin(t, s, "GET /status", "").Body, `"subscribed": true`) })
	}
	rig.Eventually(t, "both replicas to confirm", func() bool { return strings.Contains(purge().Body, `"replicas":2`) })
}
