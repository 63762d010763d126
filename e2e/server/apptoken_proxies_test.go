//go:build extended

package server

import (
	"strings"
	"testing"

	"github.com/authzen-pep/authzen-pep/e2e/rig"
)

func TestTheAppVerifiesItsTokenBehindOtherProxies(t *testing.T) {
	t.Parallel()
	listing := strings.NewReplacer("X-Role", "X-App-Token", "x_role", "x_app_token")
	for _, proxy := range []struct{ style, tool, samples, args string }{
		{"nginx", "nginx", "nginx.conf", "-p|.|-e|stderr|-c|nginx.conf|-g|master_process off;"},
		{"forwarded", "traefik", "traefik.yaml|routes.yaml", "--configFile=traefik.yaml"},
		{"forwarded", "caddy", "Caddyfile", "run|--config|Caddyfile"},
	} {
		t.Run(proxy.tool, func(t *testing.T) {
			s := behindChanged(t, listing.Replace, proxy.style, proxy.tool, strings.Split(proxy.samples, "|"), strings.Split(proxy.args, "|")...)
			s.Write(t, "token.pem", newSigningKey(t))
			s.Write(t, "rules.yaml", signingRules(t, "x-app-token"))
			awaitLog(t, s.Server, "reloaded the rules")
			greetCallers(s, "rules", "x-app-token")
			tryAppToken(t, s, "x-app-token", false)
		})
	}
}

func TestTheAppVerifiesItsTokenBehindTheModule(t *testing.T) {
	t.Parallel()
	for _, header := range []string{"x-app-token", "authorization"} {
		s := rig.Start(t, rig.Options{
			Rules: signingRules(t, header), Files: map[string]string{"token.pem": newSigningKey(t)}, Envoy: rig.EnvoyOptions{Module: true},
		})
		greetCallers(s, "rules", header)
		tryAppToken(t, s, header, true)
		tryOwnMessage(t, s)
	}
}
