package envoy_test

import (
	"context"
	"net"
	"net/http"
	"strings"
	"testing"

	"google.golang.org/grpc"

	"github.com/authzen-pep/authzen-pep/e2e/rig"
	"github.com/authzen-pep/authzen-pep/extauthz"
	"github.com/authzen-pep/authzen-pep/pep"
)

// replier answers each request itself, with the reply for its target.
type replier map[string]*pep.Reply

func (r replier) Check(_ context.Context, request *pep.Request) pep.Verdict {
	return pep.Verdict{Reply: r[request.Target]}
}

func TestAReadyMadeReplyReachesTheCallerAndNothingReachesTheApp(t *testing.T) {
	t.Parallel()
	replies := replier{
		"/rpc":   {Status: http.StatusOK, Headers: pep.Headers{{Name: "content-type", Value: "application/json"}}, Body: "{\"error\":\"né\"}\n"},
		"/login": {Status: http.StatusSeeOther, Headers: pep.Headers{{Name: "location", Value: "/a"}, {Name: "set-cookie", Value: "a=1"}, {Name: "set-cookie", Value: "b=2"}}},
		"/odd":   {Status: 599, Body: "Envoy has no name for this status."},
	}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	rig.Must(t, err)
	server := grpc.NewServer(extauthz.ServerOptions()...)
	extauthz.Register(server, replies)
	go func() { _ = server.Serve(listener) }()
	t.Cleanup(server.Stop)

	app := rig.NewApp(t)
	own := rig.Server{GRPC: listener.Addr().String(), Env: rig.Env{"PEP_RULES": rig.WriteFile(t, t.TempDir(), "rules.yaml", "version: 1")}}
	client := rig.Client{App: app, Addr: own.Front(t, app.Addr, rig.EnvoyOptions{FailOpen: true}).Listeners[0]}
	for target, want := range replies {
		got := client.Get(t, target).Stopped(t, want.Status)
		if got.Body != want.Body {
			t.Errorf("%s: got %s", target, got)
		}
		for _, header := range want.Headers {
			if strings.Join(got.Header.Values(header.Name), ",") != want.Headers.Get(header.Name) {
				t.Errorf("%s: got %v, want %v", target, got.Header, want.Headers)
			}
		}
	}
}
